"""One V-cycle on a real hierarchy that serves every shift."""

import numpy as np

from .. import _kernels as kernels
from .._parallel.slabs import chunks
from .._space.operators import common_pattern, compressed
from .._types import Array, Sparse
from .coarsening import Coarsening

SWEEPS = 2
COARSEST = 24  # unknowns


class Hierarchy:
    """Coarse operators for M and A alike.

    For a `symmetric` A, the last level is the coarsest one's eigenbasis, where both are diagonal
    and smoothing is exact. Any other is coarsened as far as it will go.
    """

    def __init__(
        self, mass: Sparse, stiffness: Sparse, coarsen: Coarsening, symmetric: bool = True
    ) -> None:
        self.levels = []
        coarsest = COARSEST if symmetric else 1
        while stiffness.shape[0] > coarsest and (p := coarsen.interpolation(stiffness)) is not None:
            p = compressed(p)
            self.levels.append(_level(mass, stiffness, p))
            mass, stiffness = coarsen.operators(mass, stiffness, p)
        if stiffness.shape[0] <= coarsest:
            whiten = np.linalg.inv(np.linalg.cholesky(mass.toarray())).T
            values, vectors = np.linalg.eigh(whiten.T @ stiffness.toarray() @ whiten)
            self.levels.append(_level(mass, stiffness, compressed(whiten @ vectors)))
            mass, stiffness = np.eye(len(values)), np.diag(values)
        self.levels.append(_level(mass, stiffness, None))


def _level(mass: Sparse, stiffness: Sparse, p: Sparse | None) -> tuple:
    pattern, (a, m) = common_pattern([stiffness, mass])
    row = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    diagonal = np.flatnonzero(pattern.indices == row).astype(np.intc)
    lumped = np.count_nonzero(m) == len(diagonal)
    interpolation = None if p is None else (p.indptr, p.indices, p.data)
    return pattern.indptr, diagonal, pattern.indices, a, m, lumped, interpolation


class ByCycle:
    """V(2,2) with Gauss–Seidel smoothing, on several shifts at once."""

    def __init__(self, hierarchy: Hierarchy, a: Array, b: Array) -> None:
        self.cycle = kernels.Cycle(hierarchy.levels, SWEEPS)
        self.shifts, self.scales = a / b, 1 / b

    def solve(self, rows: Array, conjugate: bool = False) -> None:
        shifts, scales = (v.conj() if conjugate else v for v in (self.shifts, self.scales))
        for some in chunks(len(rows), kernels.LANES):
            self.cycle(rows[some], shifts[some], scales[some])
