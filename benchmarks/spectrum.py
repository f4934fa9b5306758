"""Figure 1 of Lin and Wu's paper, from the product's own operators: σ(P_α⁻¹K) for six α."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from pint_mpi import Problem, Solver, SolverWarning
from pint_mpi._krylov.pcg import Block
from pint_mpi._preconditioners.circulant import nu
from pint_mpi._types import Array


def operators(problem: Problem, **options: Any) -> Block:
    """K and P⁻¹, as the solver applies them in the time layout on one rank."""
    with warnings.catch_warnings(action="ignore", category=SolverWarning):
        solver = Solver(problem, layout="time", **options)
    method: Any = solver._planner.build(solver._system)
    return method.layout.blocks[0]


def dense(block: Block) -> tuple[Array, Array]:
    size = block.shape[0] * block.shape[1]
    matrices, units = np.empty((2, size, *block.shape)), np.eye(size).reshape(size, *block.shape)
    for unit, column, inverse_column in zip(units, *matrices, strict=True):
        block.apply(unit, column)
        block.precondition(unit, inverse_column)
    schur, inverse = matrices.reshape(2, size, size).swapaxes(1, 2)
    return schur, inverse


def spectrum(problem: Problem, **options: Any) -> Array:
    schur, inverse = dense(operators(problem, **options))
    return eigvalsh(inverse, schur, type=2)


def main() -> None:
    from matplotlib.figure import Figure

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("spectrum.png"))
    output, steps = parser.parse_args().output, 40
    problem = replace(Problem.example("heat1d"), steps=steps, gamma=steps**-4)
    limit = nu(problem.horizon, steps, problem.gamma)
    figure = Figure((10, 4.6), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, alpha in zip(panels.flat, (0.5, limit, 5e-3, 5e-4, 5e-5, 5e-6), strict=True):
        values = spectrum(problem, preconditioner="alpha", alpha=alpha)
        print(f"α = {alpha:.2e}: σ ⊂ [{values.min():.4f}, {values.max():.4f}]")
        axes.axhspan(3 / 8, 3 / 2, color="C2", alpha=0.12, label="[3/8, 3/2]")
        axes.axhspan(1 / 2, 1, color="C3", alpha=0.12, label="[1/2, 1]")
        axes.plot(values, ".", ms=3)
        axes.set_title(
            f"α = {alpha:.3g} {'>' if alpha > limit else '=' if alpha == limit else '<'} ν"
        )
    panels[0, -1].legend()
    figure.supxlabel("index of the eigenvalue", fontsize="medium")
    figure.suptitle(r"Eigenvalues of $P_\alpha^{-1}K$ for N = 40, J = 63, $\gamma = \tau^4$")
    figure.savefig(output, dpi=100)


if __name__ == "__main__":
    main()
