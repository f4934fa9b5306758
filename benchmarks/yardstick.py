"""Speed baselines: what a careful user writes in plain NumPy and SciPy, on one core.

    python -m benchmarks.yardstick CASE SOLVER

CASE is the problem in cases/CASE.toml. SOLVER is one of

    paper       PCG with P_alpha as the paper gives it (sine transforms, else one LU a shift)
    sequential  PCG with P by block substitution (one real LU, cost linear in the steps)
    direct      sine transform, then one tridiagonal sweep a mode (case `sine` only)

Prints the iterations, the objective and the seconds as one JSON object.
"""

import json
import sys
import time
from collections.abc import Callable
from math import isqrt
from typing import Any

import numpy as np
import scipy.fft as fft
import scipy.sparse as sp
from scipy.sparse.linalg import splu

Array = Any
Map = Callable[[Array], Array]

CASES = {  # cells, steps, gamma
    "sine": (128, 800, 1e-3),
    "variable": (128, 256, 1e-4),
    "local": (128, 128, 1e-6),
    "small": (24, 24, 1e-4),
    "easy": (32, 32, 1.0),
    "bounded": (64, 64, 1e-5),
}
TOLERANCE = 1e-8


def stiffness(cells: int, diffusion: Callable[[Array, Array], Array]) -> Any:
    """Five-point -div(a grad) on the unit square, with a sampled at edge midpoints."""
    nodes, edges = np.arange(1, cells) / cells, (np.arange(cells) + 0.5) / cells
    slope = sp.diags([1.0, -1.0], [0, -1], (cells, cells - 1)) * cells
    dx, dy = sp.kron(slope, sp.eye(cells - 1)), sp.kron(sp.eye(cells - 1), slope)
    ax = sp.diags(diffusion(*np.meshgrid(edges, nodes, indexing="ij")).ravel())
    ay = sp.diags(diffusion(*np.meshgrid(nodes, edges, indexing="ij")).ravel())
    return (dx.T @ ax @ dx + dy.T @ ay @ dy).tocsr()


def factor(matrix: Any) -> Any:
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def sine_transform(rows: Array) -> Array:
    square = rows.reshape(len(rows), isqrt(rows.shape[1]), -1)
    return fft.dstn(square, 1, axes=(1, 2), norm="ortho").reshape(len(rows), -1)


def laplacian_eigenvalues(cells: int) -> Array:
    line = (2 * cells * np.sin(np.pi * np.arange(1, cells) / (2 * cells))) ** 2
    return (line[:, None] + line).ravel()


def pcg(
    apply: Map,
    precondition: Map,
    residual: Array,
    tolerance: float = TOLERANCE,
    dot: Callable[[Array, Array], Any] = np.vdot,
) -> tuple[Array, int]:
    x, stop = np.zeros_like(residual), tolerance * np.linalg.norm(residual)
    direction = precondition(residual)
    rho = dot(residual, direction)
    for iteration in range(1, 1001):
        image = apply(direction)
        length = rho / dot(direction, image)
        x += length * direction
        residual = residual - length * image
        if np.linalg.norm(residual) <= stop:
            return x, iteration
        z = precondition(residual)
        rho, previous = dot(residual, z), rho
        direction = z + rho / previous * direction
    raise RuntimeError("PCG did not converge")


class Case:
    """Follow a circling disc from rest. Arrays are (steps, unknowns); the names are the paper's."""

    def __init__(self, name: str) -> None:
        self.name = name
        cells, self.steps, self.gamma = CASES[name]
        self.cells = cells
        self.tau = 1 / self.steps
        self.eta = self.gamma / self.tau
        self.sign = (-1.0) ** np.arange(self.steps)[:, None]
        nodes = np.arange(1, cells) / cells
        x, y = (c.ravel() for c in np.meshgrid(nodes, nodes, indexing="ij"))
        turn = 2 * np.pi * np.linspace(0, 1, self.steps + 1)[:, None]
        disc = (x - 0.5 - np.cos(turn) / 4) ** 2 + (y - 0.5 - np.sin(turn) / 4) ** 2 < 0.15**2
        self.target = 0.5 * disc[1:] + 0.5 * disc[:-1]
        wobble = 0.0 if name in ("sine", "local") else 0.9
        self.L = stiffness(cells, lambda x, y: 1 + wobble * np.sin(2 * np.pi * x) * np.cos(3 * y))
        patch = (abs(x - 0.5) < 0.15) & (abs(y - 0.5) < 0.15)
        self.mask = 1.0 * patch if name == "local" else 1.0

    def objective(self, mean_state: Array, control: Array) -> float:
        misfit = mean_state - self.target
        cost = np.vdot(misfit, misfit) + self.gamma * np.vdot(control, control)
        return self.tau / self.cells**2 / 2 * cost

    def unsum(self, v: Array) -> Array:
        """Multiply by the inverse of B2."""
        return self.sign * np.cumsum(self.sign * v, axis=0)

    def G(self, v: Array) -> Array:
        return 4 * self.unsum(v) - 2 * v + self.tau * (self.L @ v.T).T

    def Gt(self, v: Array) -> Array:
        return self.G(v[::-1])[::-1]

    def alpha_circulant(self) -> Map:
        """Return the solve with R_alpha, for alpha = nu / 2."""
        n, tau, gamma = self.steps, self.tau, self.gamma
        bounds = np.array([tau / 24, tau**1.5 / 24**0.5, tau**2 / 192**0.5]) / gamma**0.5
        alpha = min(*bounds, 1 / 3) / 2
        scale = alpha ** (np.arange(n) / n)[:, None]
        z = alpha ** (1 / n) * np.exp(-2j * np.pi * np.arange(n // 2 + 1) / n)
        shifts = tau**0.5 + 2 * self.eta**0.5 * (1 - z - 2 * alpha * (-1) ** n) / (1 + z)
        weight = tau * self.eta**0.5
        if self.name not in ("sine", "local"):
            factors = [factor(s * sp.eye(self.L.shape[0]) + weight * self.L) for s in shifts]

            def shifted(r: Array) -> Array:
                return np.array([lu.solve(row) for lu, row in zip(factors, r, strict=True)])
        else:
            symbol = shifts[:, None] + weight * laplacian_eigenvalues(self.cells)

            def shifted(r: Array) -> Array:
                return sine_transform(sine_transform(r) / symbol)

        return lambda r: fft.irfft(shifted(fft.rfft(scale * r, axis=0)), n, axis=0) / scale

    def substitution(self) -> Map:
        """Return the solve with R: B2 R is block bidiagonal, so one sweep does it."""
        eye = sp.eye(self.L.shape[0])
        even = self.tau**0.5 * eye + self.tau * self.eta**0.5 * self.L
        odd = 2 * self.eta**0.5 * eye
        lu, below = factor(even + odd), (even - odd).tocsr()

        def solve(r: Array) -> Array:
            x = np.empty(r.shape)
            x[0] = lu.solve(r[0].copy())
            for n in range(1, self.steps):
                x[n] = lu.solve(r[n] + r[n - 1] - below @ x[n - 1])
            return x

        return solve

    def iterate(self, solve: Map) -> tuple[Array, Array, int]:
        """Return the interval means of the state, the controls and the iteration count."""
        v, iterations = pcg(
            lambda v: self.tau * self.mask * v + self.eta * self.G(self.Gt(v)),
            lambda r: solve(solve(r)[::-1])[::-1],
            2 * self.gamma * self.G(self.target),
        )
        mean_state = self.target - self.Gt(v) / (2 * self.tau)
        return mean_state, self.mask * v / (2 * self.gamma), iterations

    def direct(self) -> tuple[Array, Array, int]:
        """As `iterate`, by a Thomas sweep on each sine mode's tridiagonal Schur complement."""
        half = self.tau / 2 * laplacian_eigenvalues(self.cells)
        now, before, cost = 1 + half, half - 1, self.tau**2 / (4 * self.gamma)
        diagonal, beside = now**2 + before**2 + 2 * cost, now * before + cost
        g = self.tau * sine_transform(self.target)
        p, pivots = now * g, np.empty_like(g)
        pivots[0] = now**2 + cost
        for n in range(1, self.steps):
            ratio = beside / pivots[n - 1]
            pivots[n] = diagonal - ratio * beside
            p[n] += before * g[n - 1] - ratio * p[n - 1]
        following = np.zeros_like(half)
        for n in reversed(range(self.steps)):
            current = (p[n] - beside * following) / pivots[n]
            g[n] = (g[n] - now * current - before * following) / self.tau
            p[n], following = (current + following) / (2 * self.gamma), current
        return sine_transform(g), sine_transform(p), 0


def report(case: Case, state: Array, control: Array, iterations: int, start: float) -> None:
    objective, seconds = case.objective(state, control), time.perf_counter() - start
    print(json.dumps({"iterations": iterations, "objective": objective, "seconds": seconds}))


def main(name: str, solver: str) -> None:
    start = time.perf_counter()
    case = Case(name)
    if (name, solver) == ("sine", "direct"):
        state, control, iterations = case.direct()
    else:
        build = {"paper": case.alpha_circulant, "sequential": case.substitution}[solver]
        state, control, iterations = case.iterate(build())
    report(case, state, control, iterations, start)


if __name__ == "__main__":
    main(*sys.argv[1:])
