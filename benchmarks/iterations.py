"""Iteration counts across the hard regimes. `mpirun -n 3` may start it too."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from pint_mpi import ConvergenceError, Grid, Neumann, Problem, Solver, SolverWarning

from .running import table

DISC = "(x - 0.5 - cos(2*pi*t)/4)**2 + (y - 0.5 - sin(2*pi*t)/4)**2 < 0.15**2"
PATCH = "abs(x - 0.5) < 0.15 and abs(y - 0.5) < 0.15"
HEATERS = ["x < 0.3", "exp(-30*((x - 0.7)**2 + (y - 0.6)**2))"]
SEEN = "x > 0.37 and y > 0.3"
GAMMAS = (1, 1e-2, 1e-4, 1e-6, 1e-8)
SMALL_GAMMAS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)
Rows = Iterator[list[object]]


def problem(grid: Grid, steps: int, **arguments: Any) -> Problem:
    arguments.setdefault("target", DISC)
    return Problem(grid, horizon=1, steps=steps, gamma=1, **arguments)


def count(case: Problem, **options: Any) -> str:
    """The iterations, and under bounds the outer steps."""
    try:
        summary = Solver(case, **options).solve().summary
    except ConvergenceError:
        return "stalls"
    steps = f" ({summary.newton_steps})" if summary.newton_steps else ""
    return f"{summary.iterations}{steps}"


def counts(base: Problem, gammas: tuple[float, ...] = GAMMAS, **options: Any) -> list[str]:
    return [count(replace(base, gamma=gamma), **options) for gamma in gammas]


def schur() -> Rows:
    square = Grid((32, 32))
    cases = {
        "control everywhere": problem(square, 64),
        "100,000 steps, 4 × 4 cells": problem(Grid((4, 4)), 100_000),
        "control on a 0.3 × 0.3 patch": problem(square, 64, control_region=PATCH),
        "the same, insulated": problem(
            replace(square, boundary={"all": Neumann()}), 64, control_region=PATCH
        ),
        "chequers of diffusion 0.01 and 100": problem(
            replace(square, diffusion="where(sin(11*x)*sin(13*y) > 0, 100, 0.01)"), 64
        ),
        "cells stretched 50 to 1": problem(
            replace(square, extent=((0, 1), (0, 0.02)), diffusion="1 + x"),
            64,
            target="sin(3*x) > t",
        ),
    }
    return ([name, *counts(case)] for name, case in cases.items())


def features(cells: int, steps: int) -> dict[str, Problem]:
    grid, sensors = Grid((cells, cells)), np.zeros((3, cells + 1, cells + 1))
    for sensor, place in zip(sensors, ((2, 3), (5, 6), (6, 1)), strict=True):
        sensor[place[0] * cells // 8, place[1] * cells // 8] = 1
    readings = {"sensors": sensors.reshape(3, -1), "target": ["t", "sin(4*t)", "1"]}
    return {
        "observation and control regions": problem(
            grid, steps, control_region="x < 0.4", observation_region="x > 0.5 and y > 0.3"
        ),
        "2 actuators": problem(grid, steps, actuators=HEATERS),
        "3 point sensors": problem(grid, steps, **readings),
        "sensors and actuators": problem(grid, steps, actuators=HEATERS, **readings),
        "convection": problem(replace(grid, velocity=("40*(y - 0.5)", 20)), steps),
    }


def distributed(cells: int, steps: int) -> dict[str, Problem]:
    grid = Grid((cells, cells))
    sensors = [{"at": place} for place in ([0.3, 0.41], [0.63, 0.77], [0.75, 0.125])]
    return {
        "overlapping regions": problem(
            grid, steps, control_region="x < 0.62", observation_region=SEEN
        ),
        "3 point sensors": problem(grid, steps, sensors=sensors, target=["t", "sin(4*t)", "1"]),
        "boundary control": problem(
            replace(grid, boundary={"all": Neumann()}), steps, control_region="x == 0"
        ),
        "convection": problem(replace(grid, velocity=("40*(y - 0.5)", 20)), steps),
        "a target for half of the time": problem(grid, steps, weight="t > 0.5"),
        "terminal weight 1": problem(grid, steps, terminal_weight=1),
    }


def refined(cases: Callable[[int, int], dict[str, Problem]], preconditioner: str) -> Rows:
    sizes = [cases(16, 16), cases(16, 64), cases(64, 16)]
    for name in sizes[0]:
        found = (counts(size[name], preconditioner=preconditioner) for size in sizes)
        yield [name, *map(" / ".join, zip(*found, strict=True))]


def bounded() -> Rows:
    grid, bounds = Grid((32, 32)), {"lower": -1, "upper": 3}
    rod = {"target": "t*exp(-30*(x - 0.3 - 0.4*t)^2)", "lower": 0, "upper": 5}
    cases = {
        "a rod, 32 cells": problem(Grid(32, diffusion=0.1), 16, **rod),
        "a rod, 128 cells, 64 steps": problem(Grid(128, diffusion=0.1), 64, **rod),
        "from −20 to 80": problem(grid, 16, lower=-20, upper=80),
        "from −1 to 3": problem(grid, 16, **bounds),
        "from −0.001 to 0.003": problem(grid, 16, lower=-0.001, upper=0.003),
        "above 0": problem(grid, 16, lower=0),
        "−1 to 3, terminal weight 1": problem(grid, 16, terminal_weight=1, **bounds),
        "−1 to 3, an observation region": problem(grid, 16, observation_region=SEEN, **bounds),
        "−1 to 3, disjoint regions": problem(
            grid, 16, control_region="x < 0.4", observation_region="x > 0.5 and y > 0.3", **bounds
        ),
    }
    return ([name, *counts(case, SMALL_GAMMAS)] for name, case in cases.items())


SIZES = "16² cells, 16 steps / 64 steps / 64² cells"
TABLES: dict[str, tuple[str, tuple[float, ...], Callable[[], Rows]]] = {
    "pcg": ("PCG, 32² cells, 64 steps", GAMMAS, schur),
    "coupled": (f"coupled: {SIZES}", GAMMAS, partial(refined, features, "coupled")),
    "lines": (f"lines: {SIZES}", GAMMAS, partial(refined, distributed, "lines")),
    "bounds": ("bounds, 32² cells, 16 steps (outer steps)", SMALL_GAMMAS, bounded),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    warnings.simplefilter("ignore", SolverWarning)
    for title, gammas, make in map(TABLES.__getitem__, parser.parse_args().tables):
        rows = list(make())
        if MPI.COMM_WORLD.rank == 0:
            table([title, *(f"γ = {gamma:g}" for gamma in gammas)], rows)


if __name__ == "__main__":
    main()
