"""Sums of Kronecker products (time matrix) ⊗ (space matrix), applied to time slabs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .. import _kernels as kernels
from .._parallel.timeline import Timeline
from .._space.operators import Operator
from .._types import Array


@dataclass(frozen=True)
class TimeMatrix:
    """(now + before S) / (1 + feedback S), with S the lower shift: a first-order recurrence."""

    now: float = 1.0
    before: float = 0.0
    feedback: float = 0.0

    @property
    def subdiagonal(self) -> float:
        """The first subdiagonal. Each further one is −feedback times the last."""
        return self.before - self.feedback * self.now

    def over(self, other: "TimeMatrix") -> "TimeMatrix":
        """The quotient of two bidiagonal matrices."""
        return TimeMatrix(self.now / other.now, self.before / other.now, other.before / other.now)

    def wrapped(self, alpha: float, steps: int) -> "TimeMatrix":
        """The α-circulant matrix with this one's first column, written in the α-circulant shift."""
        overlap = alpha * self.subdiagonal * (-self.feedback) ** (steps - 1) if self.feedback else 0
        return TimeMatrix(self.now - overlap, self.before, self.feedback)

    def symbol(self, z: Array) -> Array:
        """The eigenvalues, if those of S are z."""
        return (self.now + self.before * z) / (1 + self.feedback * z)


IDENTITY = TimeMatrix()
DIFFERENCE = TimeMatrix(1.0, -1.0)  # B₁


def mean(theta: float) -> TimeMatrix:
    """B_θ."""
    return TimeMatrix(theta, 1 - theta)


class Term(NamedTuple):
    """scale (T ⊗ space), with Tᵀ in a transposed sum, or with T Tᵀ for a bidiagonal T if `gram`."""

    time: TimeMatrix
    space: Operator
    scale: float = 1.0
    gram: bool = False


def _for_kernel(term: Term) -> tuple:
    time, space, scale, gram = term
    matrix = kernels.Matrix(space.shape) if space.is_divided else space.compiled
    return matrix, scale * space.factor, time.now, time.before, time.feedback, gram


def _reversed(rows: Array | None) -> Array | None:
    return None if rows is None else rows[::-1]


class Sum(Protocol):
    def __call__(
        self,
        *vectors: Array | None,
        out: Array | None = None,
        against: Array | None = None,
        weights: Array | None = None,
    ) -> float: ...


class KroneckerSum:
    """Σ_k terms[k] vectors[k], in one sweep through the slab and with no temporary of its size.

    With no `timeline`, every vector holds all the steps. A divided matrix multiplies its vector
    first, by way of the parts, which does take a temporary; an iteration uses `PartSum` instead.
    """

    def __init__(
        self, timeline: Timeline | None, terms: Sequence[Term], transposed: bool = False
    ) -> None:
        self.timeline = timeline if timeline and timeline.active > 1 else None
        self.terms, self.transposed = terms, transposed
        self.compiled = kernels.Sum(list(map(_for_kernel, terms)))

    def __call__(
        self,
        *vectors: Array | None,
        out: Array | None = None,
        against: Array | None = None,
        edge: Array | None = None,
        weights: Array | None = None,
    ) -> float:
        """Collective. Returns this rank's part of the sum's dot product with `against`, or itself.

        `out` may be one of the vectors. None stands for a zero vector, on all ranks alike. `edge`
        is the row beyond the end of time that bidiagonal terms reach for, on the rank that it
        adjoins. `weights` scale the columns in the product with itself.
        """
        inputs, edges = list(vectors), [edge] * len(vectors)
        for k, (term, v) in enumerate(zip(self.terms, vectors, strict=True)):
            if term.space.is_divided and v is not None:
                inputs[k], edges[k] = term.space(v), term.space.on_row(edge)
        carries: list[Array | None] = [None] * len(inputs)
        beyond = None
        if self.timeline or edge is not None:
            for k, (term, v) in enumerate(zip(self.terms, inputs, strict=True)):
                if v is not None:
                    carries[k] = self._carry(term, v, edges[k])
                    if self.timeline and term.gram:
                        beyond = self.timeline.neighbour(v, backward=True)
        if self.transposed:
            inputs = list(map(_reversed, inputs))
            out, against = _reversed(out), _reversed(against)
        return self.compiled(inputs, out, against, carries, beyond, weights)

    def _carry(self, term: Term, rows: Array, edge: Array | None) -> Array | None:
        """What the steps upstream add to the slab's first row."""
        time, timeline = term.time, self.timeline
        if time.feedback and timeline:
            weights = time.subdiagonal * (-time.feedback) ** np.arange(len(rows))
            leaving = (weights if self.transposed else weights[::-1].copy()) @ rows
            return timeline.scan(leaving, -time.feedback, self.transposed)
        if not time.before:
            return None
        previous = timeline.neighbour(rows, self.transposed) if timeline else None
        previous = edge if previous is None else previous
        if previous is None:
            return None
        return time.before * (
            time.now * previous + time.before * rows[0] if term.gram else previous
        )
