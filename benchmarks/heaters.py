"""The hot plate: a second solve, the forward solver's growth with the steps, and a large mesh."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

from pint_mpi import Problem, Solver, SolverWarning

from .plate import problem_file
from .running import run, solve, table

NEW_TARGET = {"times": [0, 900, 1800], "values": [20, 100, 110]}


def second_solve(problem: Problem) -> list[str]:
    solver, start = Solver(problem), perf_counter()
    solver.solve()
    first = perf_counter() - start
    solver.solve(target=NEW_TARGET)
    second = perf_counter() - start - first
    return [f"{first:.2f}", f"{second:.2f}", f"{second / first:.2f}"]


def growth(problem: Problem, spatial_solver: str) -> list[str]:
    """Of a simulation's solve phase."""
    seconds = []
    for steps in (problem.steps, 10 * problem.steps):
        solver = Solver(replace(problem, steps=steps), spatial_solver=spatial_solver)
        runs = [solver.simulate("200 + 100*sin(t/200)").summary for _ in range(3)]
        seconds.append(median(summary.seconds.solve for summary in runs))
    return [spatial_solver, *(f"{each:.2f}" for each in seconds), f"{seconds[1] / seconds[0]:.1f}×"]


def large(r: int, folder: Path) -> list[object]:
    summary = run(solve(problem_file(r, folder), ranks=2))
    figures = f"{summary['objective']:.10g}", f"{summary['wall']:.0f}"
    memory = f"{2 * summary['peak_memory_bytes'] / 1e9:.1f}"
    return [r, summary["unknowns"], summary["iterations"], *figures, memory]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", type=int, metavar="R", help="solve this plate on two ranks")
    r = parser.parse_args().large
    warnings.simplefilter("ignore", SolverWarning)
    with TemporaryDirectory() as name:
        folder = Path(name)
        if r:
            header = ["R", "unknowns", "iterations", "objective", "seconds", "GB in all"]
            table(header, [large(r, folder)])
            return
        coarse, fine = (Problem.from_file(problem_file(r, folder)) for r in (1, 2))
        rows = ([r, *second_solve(problem)] for r, problem in ((1, coarse), (2, fine)))
        table(["R", "first solve, s", "new target, s", "ratio"], rows)
        header = ["simulate, R = 1", "60 steps, s", "600 steps, s", "ratio"]
        table(header, (growth(coarse, solver) for solver in ("lu", "amg")))


if __name__ == "__main__":
    main()
