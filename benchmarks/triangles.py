"""Bounds on 64² cells of P1 triangles, and SciPy's L-BFGS-B for them with time stepping on one LU.

    python -m benchmarks.triangles OPTIMUM

It stops on coming within 1e-7 of OPTIMUM, and prints the iterations and the objective as JSON.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .peers import within_bounds
from .yardstick import Array, factor

CELLS, STEPS, GAMMA, LOWER, UPPER = 64, 64, 1e-4, 0.0, 15.0
PROBLEM = f"""
[time]
horizon = 1
steps = {STEPS}
[matrices]
stiffness = {{ file = "stiffness.npz" }}
mass = {{ file = "mass.npz" }}
coordinates = {{ file = "nodes.npy" }}
[objective]
gamma = {GAMMA}
target = "(x - 0.5 - cos(2*pi*t)/4)**2 + (y - 0.5 - sin(2*pi*t)/4)**2 < 0.15**2"
[control]
lower = {LOWER}
upper = {UPPER}
"""


def discretise() -> tuple[Any, Any, Array]:
    """A, M and the coordinates, on the unit square's inner nodes."""
    eye, up = sp.eye(CELLS - 1), sp.eye(CELLS - 1, k=1)
    along, diagonal = sp.kron(eye, up) + sp.kron(up, eye), sp.kron(up, up)
    own, axis = sp.kron(eye, eye), np.arange(1, CELLS) / CELLS
    mass = (6 * own + along + along.T + diagonal + diagonal.T) / (12 * CELLS**2)
    nodes = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    return (4 * own - along - along.T).tocsr(), mass.tocsr(), nodes


def problem_file(folder: Path) -> Path:
    stiffness, mass, nodes = discretise()
    sp.save_npz(folder / "stiffness.npz", stiffness)
    sp.save_npz(folder / "mass.npz", mass)
    np.save(folder / "nodes.npy", nodes)
    (folder / "triangles.toml").write_text(PROBLEM)
    return folder / "triangles.toml"


def main(optimum: str) -> None:
    (stiffness, mass, nodes), tau = discretise(), 1 / STEPS
    turn, (x, y) = 2 * np.pi * np.linspace(0, 1, STEPS + 1)[:, None], nodes.T
    disc = (x - 0.5 - np.cos(turn) / 4) ** 2 + (y - 0.5 - np.sin(turn) / 4) ** 2 < 0.15**2
    target, lumped = 0.5 * disc[1:] + 0.5 * disc[:-1], np.ravel(mass.sum(axis=1))
    lu, scale = factor(mass + tau / 2 * stiffness), tau * GAMMA / CELLS**2

    def means(loads: Array) -> Array:
        """The midpoint rule."""
        found, state = np.empty(loads.shape), np.zeros(len(nodes))
        for n, load in enumerate(loads):
            found[n] = lu.solve(mass @ state + tau / 2 * load)
            state = 2 * found[n] - state
        return found

    def value_and_gradient(flat: Array) -> tuple[float, Array]:
        control = flat.reshape(target.shape)
        misfit = means(lumped * control) - target
        weighted = (mass @ misfit.T).T
        value = tau / 2 * (np.vdot(misfit, weighted) + GAMMA * np.vdot(control, lumped * control))
        gradient = tau * lumped * (GAMMA * control + means(weighted[::-1])[::-1])
        return value / scale, gradient.ravel() / scale

    lower, upper = np.full(target.size, LOWER), np.full(target.size, UPPER)
    result = within_bounds(value_and_gradient, lower, upper, float(optimum) / scale)
    print(json.dumps({"iterations": result.nit, "objective": result.fun * scale}))


if __name__ == "__main__":
    main(*sys.argv[1:])
