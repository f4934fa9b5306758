"""The same solves with each version of the compiled loops that this CPU can run, on one rank."""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from _pint_mpi_kernels import quicker_versions

from .compare import CONTESTS, problem_file
from .running import medians, table

VERSIONS = [*quicker_versions(), "plain"]


def with_loops(version: str, module: str) -> list[str]:
    """Python's arguments for running a module as if the quicker versions had not been built."""
    hidden = [f"_pint_mpi_kernels_{each}" for each in VERSIONS[: VERSIONS.index(version)]]
    program = f"import runpy, sys; sys.modules.update(dict.fromkeys({hidden}))"
    return ["-c", f"{program}; runpy.run_module({module!r}, run_name='__main__')"]


def row(title: str, repeats: int) -> list[str]:
    with TemporaryDirectory() as folder:
        problem = [str(problem_file(title, Path(folder))), *CONTESTS[title][0], "--json", "--quiet"]
        commands = [
            [sys.executable, *with_loops(version, "pint_mpi.solve"), *problem]
            for version in VERSIONS
        ]
        return [title, *(f"{run['wall']:.2f}" for run in medians(commands, repeats))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = ["variable", "sine", "bounded", "P1 30,000"]
    parser.add_argument("--cases", nargs="+", choices=CONTESTS, default=usual)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    table(["seconds", *VERSIONS], (row(title, arguments.repeats) for title in arguments.cases))


if __name__ == "__main__":
    main()
