"""Iteration counts across the hard regimes, with every option on auto."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pint_mpi import Grid, Neumann, Problem, Solver, SolverWarning

from .running import table

DISC = "(x - 0.5 - cos(2*pi*t)/4)**2 + (y - 0.5 - sin(2*pi*t)/4)**2 < 0.15**2"
PATCH = "abs(x - 0.5) < 0.15 and abs(y - 0.5) < 0.15"
HEATERS = ["x < 0.3", "exp(-30*((x - 0.7)**2 + (y - 0.6)**2))"]
GAMMAS = (1, 1e-2, 1e-4, 1e-6, 1e-8)
Rows = Iterator[list[object]]


def problem(grid: Grid, steps: int, **arguments: Any) -> Problem:
    arguments.setdefault("target", DISC)
    return Problem(grid, horizon=1, steps=steps, gamma=1, **arguments)


def counts(base: Problem) -> list[int]:
    """GMRES's, where `auto` would condense."""
    method = "gmres" if base.actuators else "auto"
    solvers = (Solver(replace(base, gamma=gamma), method=method) for gamma in GAMMAS)
    return [solver.solve().summary.iterations for solver in solvers]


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


def coupled() -> Rows:
    sizes = [features(16, 16), features(16, 64), features(64, 16)]
    for name in sizes[0]:
        by_gamma = zip(*(counts(size[name]) for size in sizes), strict=True)
        yield [name, *(" / ".join(map(str, three)) for three in by_gamma)]


def harder(gammas: tuple[float, ...]) -> Rows:
    """The bounds are a share of the unconstrained control's extremes."""
    grid = Grid((16, 16))
    cases: dict[str, tuple[dict[str, Any], float | None]] = {
        "terminal weight 1": ({"terminal_weight": 1}, None),
        "bounds at 50%": ({}, 0.5),
        "bounds at 10%": ({}, 0.1),
        "2 actuators, bounds at 50%": ({"actuators": HEATERS}, 0.5),
        "terminal weight 1, bounds at 50%": ({"terminal_weight": 1}, 0.5),
    }
    for name, (arguments, share) in cases.items():
        row: list[object] = [name]
        for gamma in gammas:
            free = replace(problem(grid, 16, **arguments), gamma=gamma)
            solution = Solver(free).solve()
            if share:
                lower, upper = share * solution.control.min(), share * solution.control.max()
                solution = Solver(replace(free, lower=lower, upper=upper)).solve()
            row.append(
                f"{solution.summary.iterations}"
                + f" ({solution.summary.newton_steps})" * bool(share)
            )
        yield row


def main() -> None:
    warnings.simplefilter("ignore", SolverWarning)
    table(["PCG, 32 × 32 cells, 64 steps", *(f"γ = {g:g}" for g in GAMMAS)], schur())
    table(
        ["GMRES: 16² cells, 16 steps / 64 steps / 64² cells", *(f"γ = {g:g}" for g in GAMMAS)],
        coupled(),
    )
    gammas = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
    table(["16² cells, 16 steps (Newton steps)", *(f"γ = {g:g}" for g in gammas)], harder(gammas))


if __name__ == "__main__":
    main()
