"""Preconditioned conjugate gradients."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._types import Array
from . import Breakdown, Reduce, checked_root

# Writes its product with the first array into the second; returns this rank's part of their dot.
Map = Callable[[Array, Array], float]


class Block(NamedTuple):
    """A diagonal block, on the entries `place` of the flat vectors, in this `shape`."""

    place: slice
    shape: tuple[int, int]
    apply: Map
    precondition: Map

    def view(self, vector: Array) -> Array:
        return vector.reshape(-1)[self.place].reshape(self.shape)


@dataclass
class PcgState:
    """All that the iteration needs to go on. `norms` are those of the residuals so far.

    `rho` is the last r·z. `lengths` and `betas` are the steps' coefficients, which make up the
    Lanczos matrix of P⁻¹K. `slack` bounds the error, in K's norm, that inexact products have left.
    """

    x: Array
    residual: Array
    direction: Array
    rho: float | None = None
    norms: list[float] = field(default_factory=list)
    lengths: list[float] = field(default_factory=list)
    betas: list[float] = field(default_factory=list)
    slack: float = 0.0

    @property
    def least_eigenvalue(self) -> float:
        """Of P⁻¹K, as far as the iteration has seen, and at most 1. A stall makes it small."""
        if not self.lengths:
            return 1.0
        roots = np.array(self.lengths) ** -0.5
        factor = np.diag(roots) + np.diag(np.sqrt(self.betas[1:]) * roots[:-1], 1)
        return min(float(np.linalg.svd(factor, compute_uv=False)[-1]) ** 2, 1.0)

    @property
    def energy(self) -> float:
        """About the error in K's norm: √(r·z / λ_min), with r·z carried through the last step."""
        if not self.rho or not self.betas:
            return math.inf
        shrinking = max(self.norms[-1] / self.norms[-2], math.sqrt(self.betas[-1] or 1))
        return math.sqrt(self.rho / self.least_eigenvalue) * shrinking + self.slack

    def note_inexact_step(self, accuracy: float) -> None:
        """The last step's error was up to this share of its length in K's norm."""
        self.slack += accuracy * math.sqrt(self.lengths[-1] * (self.rho or 0))

    @classmethod
    def start(cls, right_side: Array, norms: list[float] | None = None) -> "PcgState":
        """`norms` is a history to go on with."""
        x, direction = (kernels.aligned_zeros(right_side.shape) for _ in range(2))
        return cls(x, right_side, direction, norms=[] if norms is None else norms)


def pcg(
    blocks: Sequence[Block],
    reduce: Reduce,
    state: PcgState,
    tolerance: float,
    weighted: bool = False,
) -> Iterator[int]:
    """Improve `state` until its residual has shrunk by `tolerance`; yield each iteration.

    All that happens between two reductions is done block by block, so a small block stays in the
    cache. The residual's norm travels with r·z, which makes two reductions an iteration. Only when
    the history predicts the end does the norm go first, to spare a last use of the preconditioner.

    If `weighted`, `norms` go on in proportion to √(r·z), which no scaling of the rows can alter.
    """
    norms = state.norms
    vectors = [state.x, state.residual, state.direction, kernels.aligned_zeros(state.x.size)]
    parts: list[tuple] = [(block, *map(block.view, vectors)) for block in blocks]

    def precondition() -> float:
        return sum(block.precondition(r, w) for block, _, r, _, w in parts)

    if not norms:
        norms.append(checked_root(*reduce(np.vdot(state.residual, state.residual))))
    enough = tolerance * norms[0]
    if norms[-1] <= enough:
        return
    (rho,) = reduce(precondition())
    while True:
        _check_positive(rho, "the preconditioner")
        beta = rho / state.rho if state.rho else 0.0
        state.rho = rho
        curvature = 0.0
        for block, _, _, d, w in parts:
            kernels.update(d, beta, w, 1)  # d = z + β d
            curvature += block.apply(d, w)  # w = K d
        (curvature,) = reduce(curvature)
        _check_positive(curvature, "the operator")

        near_end = (
            not weighted and len(norms) > 1 and norms[-1] / norms[-2] * norms[-1] < 2 * enough
        )
        length, squares, rho = rho / curvature, 0.0, 0.0
        for block, x, r, d, w in parts:
            squares += kernels.step(x, r, d, w, length)  # x += length d, r −= length w
            rho += 0 if near_end else block.precondition(r, w)  # w = z = P⁻¹ r
        squares, rho = reduce(squares, rho)
        state.lengths.append(length)
        state.betas.append(beta)
        if weighted:
            norms.append(norms[-1] * checked_root(rho / state.rho))
        else:
            norms.append(checked_root(squares))
        yield len(norms) - 1
        if norms[-1] <= enough:
            return
        if near_end:
            (rho,) = reduce(precondition())


def _check_positive(product: float, name: str) -> None:
    if not math.isfinite(product):
        raise Breakdown(f"{name} gave values that are not finite (NaN or overflow)")
    if product <= 0:
        raise Breakdown(f"{name} is not positive definite in floating point")
