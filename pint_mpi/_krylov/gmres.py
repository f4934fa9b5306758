"""Restarted GMRES, preconditioned on the right so that it minimises the true residual."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .. import _kernels as kernels
from .._types import Array
from . import Breakdown, Reduce, checked_root

Map = Callable[[Array], Array]  # on flat vectors; returns a new one


@dataclass
class GmresState:
    """The solution at the last restart, the basis since, and the QR factors of its Hessenberg.

    Flexible GMRES also keeps the basis `preconditioned`, and so solves to round-off even where the
    preconditioner magnifies it. That takes twice the memory for a direction.
    """

    start: Array
    basis: list[Array] = field(default_factory=list)
    columns: list[list[float]] = field(default_factory=list)
    rotations: list[list[float]] = field(default_factory=list)
    rotated: list[float] = field(default_factory=list)  # the right side; its last entry remains
    preconditioned: list[Array] | None = None

    @property
    def norm(self) -> float:
        return abs(self.rotated[-1])

    @property
    def condition(self) -> float:
        """That of the preconditioned operator, on the space searched since the last restart."""
        if not self.columns:
            return 1.0
        triangle = np.zeros((len(self.columns), len(self.columns)))
        for k, column in enumerate(self.columns):
            triangle[: k + 1, k] = column
        return float(np.linalg.cond(triangle))


class Gmres:
    """Solves apply(x) = right_side(), keeping at most `restart` + 1 vectors. Collective."""

    def __init__(
        self,
        apply: Map,
        precondition: Map,
        reduce: Reduce,
        right_side: Callable[[], Array],
        restart: int,
    ) -> None:
        self.apply, self.precondition, self.reduce = apply, precondition, reduce
        self.right_side, self.restart = right_side, restart

    def begin(self, start: Array | None = None, flexible: bool = False) -> GmresState:
        residual = self.right_side()
        if start is not None:
            residual -= self.apply(start)
        norm = checked_root(*self.reduce(residual @ residual))
        residual /= norm or 1
        start = np.zeros(residual.shape) if start is None else start
        return GmresState(
            start, [residual], rotated=[norm], preconditioned=[] if flexible else None
        )

    def make_flexible(self, state: GmresState) -> None:
        state.preconditioned = [self.precondition(vector) for vector in state.basis[:-1]]

    def iterate(self, state: GmresState) -> GmresState:
        """One Arnoldi step: classical Gram–Schmidt twice, in two reductions."""
        if len(state.columns) + len(state.preconditioned or []) >= self.restart:
            start, flexible = self.solution(state), state.preconditioned is not None
            state.basis, state.preconditioned = [], None
            state = self.begin(start, flexible)
        new = self.precondition(state.basis[-1])
        if state.preconditioned is not None:
            state.preconditioned.append(new)
        new = self.apply(new)
        column = [0.0] * len(state.basis)
        for _ in range(2):
            squares, *overlaps = self.reduce(new @ new, *(v @ new for v in state.basis))
            for k, overlap in enumerate(overlaps):
                kernels.update(new, 1, state.basis[k], -overlap)
                column[k] += overlap
        length = checked_root(squares - sum(overlap * overlap for overlap in overlaps))
        new /= length or 1
        for k, (cos, sin) in enumerate(state.rotations):
            column[k : k + 2] = (
                cos * column[k] + sin * column[k + 1],
                cos * column[k + 1] - sin * column[k],
            )
        radius = math.hypot(column[-1], length)
        if not radius:
            raise Breakdown("the preconditioned operator is singular in floating point")
        cos, sin = column[-1] / radius, length / radius
        state.basis.append(new)
        state.columns.append([*column[:-1], radius])
        state.rotations.append([cos, sin])
        state.rotated[-1:] = cos * state.rotated[-1], -sin * state.rotated[-1]
        return state

    def solution(self, state: GmresState) -> Array:
        """The best solution so far. The state can go on from here."""
        weights, combined = np.array(state.rotated[:-1]), np.zeros(state.start.shape)
        vectors = state.preconditioned or state.basis
        for k in reversed(range(len(weights))):
            weights[k] /= state.columns[k][k]
            weights[:k] -= weights[k] * np.array(state.columns[k][:k])
            kernels.update(combined, 1, vectors[k], weights[k])
        if state.preconditioned is None:
            combined = self.precondition(combined)
        combined += state.start
        return combined
