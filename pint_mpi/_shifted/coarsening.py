"""From one level of a hierarchy to the next. Matrices are divided, and every call is collective."""

from typing import NamedTuple, Protocol

import numpy as np

from .._parallel.parts import Parts
from .._space.operators import compressed
from .._types import Sparse


class Interpolation(NamedTuple):
    """P, from the `coarse` level to the `fine` one."""

    matrix: Sparse
    fine: Parts
    coarse: Parts

    def galerkin(self, matrix: Sparse) -> Sparse:
        """Pᵀ matrix P."""
        return compressed(self.coarse.assemble(self.matrix.T.tocsr() @ self.after(matrix)))

    def lumped(self, mass: Sparse) -> Sparse:
        """Pᵀ mass P, lumped. Where it dominates, the finer level's smoother has done the work."""
        spread = self.after(mass)
        sums = self.matrix.T @ spread.sum(axis=1), self.matrix.multiply(spread).sum(axis=0)
        return self.coarse.diagonal(self.coarse.total(np.stack(sums)).max(axis=0))

    def after(self, matrix: Sparse) -> Sparse:
        """matrix P."""
        return matrix @ self.fine.with_neighbours(self.matrix, matrix)


class Coarsening(Protocol):
    def interpolation(self, stiffness: Sparse, parts: Parts) -> Interpolation | None:
        """None if there is no next level."""

    def operators(self, mass: Sparse, stiffness: Sparse, p: Interpolation) -> tuple[Sparse, Sparse]:
        """M and A on the next level."""
