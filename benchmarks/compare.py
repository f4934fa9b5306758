"""The product beside the baselines and the peers: whole processes, one thread each."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from . import elements, triangles
from .running import case, medians, module, run, solve, table

# For each case: the product's options beyond the default, and the others' solvers.
CONTESTS = {
    "sine": ([], ["yardstick paper", "yardstick sequential", "peers cg"]),
    "sine direct": (["--method", "direct"], ["yardstick direct"]),
    "variable": ([], ["yardstick paper", "yardstick sequential", "own sequential", "peers cg"]),
    "variable lu": (["--spatial-solver", "lu"], ["own sequential"]),
    "local": ([], ["yardstick paper", "yardstick sequential", "own sequential", "peers cg"]),
    "small": ([], ["peers sparse", "peers cg"]),
    "easy": ([], ["yardstick sequential", "peers cg"]),
    "bounded": ([], ["peers lbfgsb"]),
    "triangles": ([], ["triangles lbfgsb"]),
    "plate 2": ([], ["plate condense"]),
    "plate 3": ([], ["plate condense"]),
    **{title: ([], ["elements cg"]) for title in elements.CELLS},
}
# At 100,000 unknowns the rival's factorisation takes many minutes, so those are run on request.
USUAL = [title for title in CONTESTS if not title.endswith("100,000")]
AGREEMENT = 1e-7


def rival_command(title: str, rival: str, options: list[str], folder: str) -> list[str]:
    name, (source, solver) = title.split()[0], rival.split()
    if source == "own":
        return solve(case(name), *options, "--preconditioner", solver)
    if source == "elements":
        return module("benchmarks.elements", folder)
    if source == "triangles":
        return module(
            "benchmarks.triangles", run(solve(Path(folder, "triangles.toml")))["objective"]
        )
    if source == "plate":
        return module("benchmarks.plate", title.split()[1], solver)
    optimum = [run(solve(case(name)))["objective"]] if solver == "lbfgsb" else []
    return module(f"benchmarks.{source}", name, solver, *optimum)


def problem_file(title: str, folder: Path) -> Path:
    name, *variant = title.split()
    if title in elements.CELLS:
        return elements.problem_file(title, folder)
    if name == "triangles":
        return triangles.problem_file(folder)
    if name != "plate":
        return case(name)
    from . import plate

    return plate.problem_file(int(variant[0]), folder)


def contest(title: str, repeats: int) -> Iterator[list[object]]:
    options, rivals = CONTESTS[title]
    with TemporaryDirectory() as folder:
        problem = problem_file(title, Path(folder))
        commands = [solve(problem, *options, ranks=ranks) for ranks in (1, 2)]
        commands += [rival_command(title, rival, options, folder) for rival in rivals]
        runs = medians(commands, repeats)
    one, two = runs[:2]
    for label, result in zip(["pint_mpi, 1 rank", "pint_mpi, 2 ranks", *rivals], runs, strict=True):
        if abs(result["objective"] / one["objective"] - 1) > AGREEMENT:
            sys.exit(f"{title}: {label} reached {result['objective']}, not {one['objective']}")
        ratios = [f"{result['wall'] / own['wall']:.2f}×" * (label in rivals) for own in (one, two)]
        if result is two:
            ratios[1] = f"solve phase {one['seconds']['solve'] / two['seconds']['solve']:.2f}×"
        figures = result["iterations"], f"{result['objective']:.10g}", f"{result['wall']:.2f}"
        memory = result.get("ranks", 0) * result.get("peak_memory_bytes", 0)
        yield [title, label, *figures, f"{memory / 1e9:.2f}" if memory else "", *ratios]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CONTESTS, default=USUAL)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    header = [
        "case",
        "solver",
        "iterations",
        "objective",
        "seconds",
        "GB in all",
        "gain, 1 rank",
        "gain, 2 ranks",
    ]
    table(header, (row for title in arguments.cases for row in contest(title, arguments.repeats)))


if __name__ == "__main__":
    main()
