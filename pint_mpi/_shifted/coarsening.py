"""From one level to the next, in the geometric and the algebraic hierarchy."""

from math import prod
from typing import Protocol

import numpy as np

from .._space.operators import Diagonal, compressed
from .._types import Array, Sparse

WEAK = 0.02  # of a row's largest coupling; at 0.05 the cycle overshoots on irregular meshes
SHARE_OF_PATHS = 0.05  # more would cut the weak direction of stretched cells


class Coarsening(Protocol):
    def interpolation(self, stiffness: Sparse) -> Sparse | None:
        """From the next level to this one, or None if there is no next."""

    def operators(self, mass: Sparse, stiffness: Sparse, p: Sparse) -> tuple[Sparse, Sparse]:
        """M and A on the next level."""


def _galerkin(matrix: Sparse, p: Sparse) -> Sparse:
    return compressed(p.T.tocsr() @ (matrix @ p))


class Geometric:
    """Keeps every other node of a box of any shape, along the axes that are strongly coupled.

    The weights come from the operator, summed across the other axes, so they follow a varying
    diffusion, uneven coarse cells and every kind of boundary.
    """

    def __init__(self, box: tuple[int, ...]) -> None:
        self.box = list(box)

    def operators(self, mass: Sparse, stiffness: Sparse, p: Sparse) -> tuple[Sparse, Sparse]:
        return _galerkin(mass, p), _galerkin(stiffness, p)

    def interpolation(self, stiffness: Sparse) -> Sparse | None:
        couplings = [self._couplings(stiffness, axis) for axis in range(len(self.box))]
        strengths = [float(np.mean(below + above)) for below, above in couplings]
        longer = [axis for axis, length in enumerate(self.box) if length > 1]
        strongest = max(strengths[axis] for axis in longer)
        interpolation = None
        for axis in longer:
            if strengths[axis] >= strongest / 2:
                coarse = stiffness
                if interpolation is not None:
                    coarse = interpolation.T @ (stiffness @ interpolation)
                step = self._halve(coarse, axis)
                interpolation = step if interpolation is None else interpolation @ step
        return interpolation

    def _positions(self, axis: int) -> Array:
        return np.arange(prod(self.box)) // prod(self.box[axis + 1 :]) % self.box[axis]

    def _couplings(self, stiffness: Sparse, axis: int) -> tuple[Array, Array]:
        """How strongly each node is tied to the layers below and above it."""
        entries, position = stiffness.tocoo(), self._positions(axis)
        step = position[entries.col] - position[entries.row]
        below, above = (
            np.maximum(np.bincount(entries.row, -entries.data * (step == s), len(position)), 0)
            for s in (-1, 1)
        )
        return below, above

    def _halve(self, stiffness: Sparse, axis: int) -> Sparse:
        from scipy.sparse import csr_array

        below, above = self._couplings(stiffness, axis)
        position, stride = self._positions(axis), prod(self.box[axis + 1 :])
        kept = position % 2 == 1
        # A row's sum is its tie to a Dirichlet face, which counts at the ends of this axis only.
        at_end = (position == 0) | (position == self.box[axis] - 1)
        total = below + above + at_end * np.maximum(stiffness.sum(axis=1), 0)
        total[total == 0] = 1
        nodes = np.arange(len(position))
        parts = [(nodes[kept], nodes[kept], np.ones(kept.sum()))]
        for coupling, offset in ((below, -stride), (above, stride)):
            fine = nodes[~kept & (coupling > 0)]
            parts.append((fine, fine + offset, (coupling / total)[fine]))
        row, column, weight = map(np.concatenate, zip(*parts, strict=True))
        self.box[axis] //= 2
        return csr_array((weight, (row, np.cumsum(kept)[column] - 1)), (len(nodes), kept.sum()))


class Algebraic:
    """PyAMG's classical coarsening, which is the same on every rank, with lean coarse operators.

    Galerkin products would have four to six times the entries of a tetrahedral mesh's matrices.
    """

    def __init__(self, symmetric: bool = True) -> None:
        self.symmetric = symmetric

    def interpolation(self, stiffness: Sparse) -> Sparse | None:
        from pyamg.classical.interpolate import classical_interpolation
        from pyamg.classical.split import RS
        from pyamg.strength import classical_strength_of_connection
        from scipy.sparse import csr_matrix

        matrix = csr_matrix(compressed(stiffness))
        strong = classical_strength_of_connection(matrix, theta=0.25, norm="min")
        is_coarse = RS(strong, second_pass=True)
        if not 0 < is_coarse.sum() < 0.9 * len(is_coarse):
            return None
        return classical_interpolation(matrix, strong, is_coarse)

    def operators(self, mass: Sparse, stiffness: Sparse, p: Sparse) -> tuple[Sparse, Sparse]:
        """The mass is lumped. Where it dominates, the finer level's smoother has done the work."""
        spread = mass @ p
        lumped = Diagonal(
            np.maximum(p.T @ spread.sum(axis=1), p.multiply(spread).sum(axis=0))
        ).sparse
        coarse = _galerkin(stiffness, p)
        return lumped, _thinned(coarse) if self.symmetric else coarse


def _thinned(matrix: Sparse) -> Sparse:
    """Move a weak coupling to the diagonal if paths of two firm ones tie its ends far better."""
    from scipy.sparse import csr_array

    entries = matrix.tocoo()
    row, column, size = entries.row, entries.col, abs(entries.data)
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, row, size * (row != column))
    largest = np.minimum(largest, matrix.diagonal())
    usual = np.minimum(largest[row], largest[column])
    is_weak = size < WEAK * usual

    def part(chosen: Array, values: Array) -> Sparse:
        return csr_array((values[chosen], (row[chosen], column[chosen])), matrix.shape)

    firm, weak = part(~is_weak & (row != column), size), part(is_weak, entries.data)
    dropped = weak.multiply(firm @ firm > part(is_weak, size * usual / SHARE_OF_PATHS))
    return compressed(matrix - dropped + Diagonal(dropped.sum(axis=1)).sparse)
