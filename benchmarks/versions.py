"""This version beside another one: whole processes, in turn, on one rank.

python -m benchmarks.versions PYTHON

PYTHON is the interpreter of an environment in which the other version is installed.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from . import elements
from .compare import AGREEMENT, CONTESTS, problem_file
from .running import medians, solve, table

TITLES = ["variable", "local", "sine", "sine direct", *elements.CELLS]


def pair(title: str, python: str, repeats: int) -> list[object]:
    with TemporaryDirectory() as folder:
        command = solve(problem_file(title, Path(folder)), *CONTESTS[title][0])
        # Isolated, so that neither this folder nor PYTHONPATH lends it this version.
        this, other = medians([command, [python, "-I", *command[1:]]], repeats)
    if abs(other["objective"] / this["objective"] - 1) > AGREEMENT:
        sys.exit(f"{title}: the objectives are {this['objective']} and {other['objective']}")
    return [
        title,
        f"{this['iterations']}, {other['iterations']}",
        f"{this['wall']:.2f}, {other['wall']:.2f}",
        *(f"{other[clock] / this[clock]:.2f}×" for clock in ("wall", "cpu")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("--cases", nargs="+", choices=TITLES, default=TITLES)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    header = ["case", "iterations: this, other", "seconds: this, other", "gain", "in CPU time"]
    table(header, (pair(title, arguments.python, arguments.repeats) for title in arguments.cases))


if __name__ == "__main__":
    main()
