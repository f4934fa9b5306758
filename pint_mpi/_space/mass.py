"""M⁻¹. It is part of the problem, not of a preconditioner, so its error is known and small."""

import math
from functools import cache
from typing import Protocol

import numpy as np

from .._errors import InputError
from .._kernels import ROWS, MassSweeps
from .._parallel.parts import Parts
from .._parallel.slabs import chunks
from .._parallel.team import MPI
from .._types import Array, Sparse
from .factors import Ordering, RealFactors
from .numbering import Numbering
from .operators import compressed

ROUND_OFF = 1e-15
SINGLE_ROUND_OFF = 1e-6  # times the condition, what one pass in single precision can reach
MOST_FACTORED = 100  # unknowns; with so few, the iteration's time goes on its calls
MOST_CONDITION = 100  # beyond this, factors are quicker
MOST_CONDITION_ON_PARTS = 1e5  # where there are none
MARGIN = 1.03  # around the eigenvalues that Lanczos has seen
_INDEFINITE = "it is not positive definite"


class MassSolver(Protocol):
    def __call__(self, rows: Array, accuracy: float = ROUND_OFF) -> None:
        """Replace each row by M⁻¹ times it, with at most that relative error in M's norm.

        A row holds a part's own unknowns. Collective among the parts, which have as many rows.
        """


def mass_solver_bytes(unknowns: float, entries: float) -> float:
    """The memory of a solver for a part with that many, unless its mass is diagonal."""
    return 470 * unknowns + 20 * entries


def by_division(diagonal: Array) -> MassSolver:
    inverse = 1 / diagonal

    def divide(rows: Array, accuracy: float = ROUND_OFF) -> None:
        rows *= inverse

    return divide


def mass_solver(mass: Sparse, parts: Parts) -> MassSolver:
    """Collective, for a divided matrix. Raises `InputError`, on every part alike, if it is not
    positive definite."""
    if parts.size <= MOST_FACTORED and not parts.is_divided:
        return _by_factors(mass)
    iteration = Chebyshev(compressed(mass), parts)
    if iteration.find_spectrum(MOST_CONDITION_ON_PARTS if parts.is_divided else MOST_CONDITION):
        return iteration
    if parts.is_divided:
        raise InputError(
            f"{_INDEFINITE}, or too nearly singular for space to be divided; try space_ranks 1"
        )
    return _by_factors(mass)


def _by_factors(mass: Sparse) -> MassSolver:
    ordering = Ordering.of(mass)
    try:
        factors = RealFactors(mass, ordering)
    except RuntimeError:
        raise InputError(f"{_INDEFINITE}: it is singular") from None
    pivots = factors.lu.U.diagonal() / mass.diagonal()[ordering.order]
    if pivots.min() <= 1e-12 or (factors.lu.perm_r != factors.lu.perm_c).any():
        raise InputError(_INDEFINITE)
    # A null vector on a few nodes need not show in the pivots.
    roots = np.sqrt(mass.diagonal())
    probe = roots * np.random.default_rng(0).standard_normal((1, len(roots)))
    factors.solve(probe)
    if not abs(roots * probe).max() < 1e13:
        raise InputError(f"{_INDEFINITE}: it is singular")

    def solve(rows: Array, accuracy: float = ROUND_OFF) -> None:
        for block in chunks(len(rows), max(8, 2**15 // mass.shape[0])):
            factors.solve(rows[block])

    return solve


class Chebyshev:
    """Chebyshev's iteration, preconditioned by symmetric Gauss–Seidel within each part, which gains
    about a digit for each pass through a finite element mass. See mass.h. All is collective."""

    def __init__(self, mass: Sparse, parts: Parts) -> None:
        numbering = Numbering.for_cache(parts, parts.ghosts(mass), mass)
        matrix, size = numbering.local(mass), len(parts.own)
        self.parts, self.halo = parts, numbering.halo(ROWS // 2)
        scales = np.ones((numbering.width, ROWS // 2))
        scales[:size, 0] = matrix.diagonal() ** -0.5
        self.halo.update(scales)
        scales = scales[:, 0].copy()
        matrix.data *= np.repeat(scales[:size], np.diff(matrix.indptr))
        matrix.data *= scales[matrix.indices]
        self.sweeps = MassSweeps(matrix, numbering.places, scales[numbering.places])
        self.least, self.greatest = 0.0, math.inf

    def __call__(self, rows: Array, accuracy: float = ROUND_OFF) -> None:
        reach = SINGLE_ROUND_OFF * self.greatest / self.least
        passes = max(math.ceil(math.log(accuracy) / math.log(reach)), 1)
        lengths = _step_lengths(self.least, self.greatest, self._degree(accuracy ** (1 / passes)))
        for block in chunks(len(rows), ROWS):
            largest = self.sweeps.load(rows[block])
            if self.parts.is_divided:
                self.parts.team.reduce_array(largest, MPI.MAX)
            units = np.maximum(largest, np.finfo(float).tiny)
            for done in range(passes):
                self.sweeps.residual(units, from_zero=not done)
                for k, length in enumerate(lengths):
                    self.sweeps.down(length, from_zero=not k)
                    self._up()
                self.sweeps.correct(largest, from_zero=not done)
            self.sweeps.store(rows[block])

    def _up(self) -> None:
        self.sweeps.up()
        self.halo.update(self.sweeps.t.view(float))

    def _degree(self, reduction: float) -> int:
        rate = math.acosh((self.greatest + self.least) / (self.greatest - self.least))
        return max(math.ceil(math.acosh(max(1 / reduction, 1)) / rate), 1)

    def find_spectrum(self, most_condition: float) -> bool:
        """By Lanczos, as conjugate gradients on a random right side, which cannot converge while an
        eigenvalue hides from them. Returns whether the condition is that small."""
        random = np.random.default_rng(self.parts.team.rank)
        residual = random.standard_normal(len(self.parts.own))
        direction, squares = residual.copy(), self._dot(residual, residual)
        enough = 1e-20 * squares / self.parts.size
        lengths: list[float] = []
        betas: list[float] = []
        while squares > enough:
            image = self._product(direction)
            curvature, norm = self._dot(direction, image), self._dot(direction, direction)
            if not curvature > -1e-4 * norm:
                raise InputError(_INDEFINITE)
            if curvature * most_condition < norm or len(lengths) > 20 * most_condition**0.5:
                return False
            lengths.append(squares / curvature)
            residual -= lengths[-1] * image
            previous, squares = squares, self._dot(residual, residual)
            betas.append(squares / previous)
            direction = residual + betas[-1] * direction
        roots = np.array(lengths) ** -0.5
        factor = np.diag(roots) + np.diag(np.sqrt(betas[:-1]) * roots[:-1], 1)
        values = np.linalg.eigvalsh(factor.T @ factor)
        self.least = values[0] / MARGIN
        self.greatest = values[-1] * MARGIN if self.parts.is_divided else 1.0  # as theory has it
        return self.greatest <= most_condition * self.least

    def _product(self, vector: Array) -> Array:
        """With the preconditioned matrix, in one lane. A long step keeps the product's digits."""
        y, length = self.sweeps.y, 2.0**20
        y[:, 0] = vector
        self._up()
        self.sweeps.down(length, from_zero=False)
        return (vector - y[:, 0]) / length

    def _dot(self, u: Array, v: Array) -> float:
        return float(self.parts.total(np.array([u @ v]))[0])


@cache
def _step_lengths(least: float, greatest: float, degree: int) -> list[float]:
    """The inverse roots of Chebyshev's polynomial. Each is the farthest from those before it
    (Leja's order), so that no partial product grows large."""
    angles = np.pi * (np.arange(degree) + 0.5) / degree
    roots = (greatest + least + (greatest - least) * np.cos(angles)) / 2
    distances, lengths = np.log(roots), []
    for _ in range(degree):
        root = roots[np.argmax(distances)]
        lengths.append(1 / root)
        with np.errstate(divide="ignore"):
            distances = distances + np.log(abs(roots - root))
    return lengths
