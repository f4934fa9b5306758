"""Classical algebraic coarsening by PyAMG, with lean coarse operators."""

import numpy as np

from .._parallel.parts import Parts
from .._space.operators import compressed
from .._types import Array, Sparse
from .coarsening import Interpolation

WEAK = 0.02  # of a row's largest coupling; at 0.05 the cycle overshoots on irregular meshes
SHARE_OF_PATHS = 0.05  # more would cut the weak direction of stretched cells


class Algebraic:
    """Galerkin products would have four to six times the entries of a tetrahedral mesh's matrices.

    One rank chooses the coarse unknowns, from the pattern of strong couplings alone. Choosing them
    part by part would cost iterations along the cuts.
    """

    def __init__(self, symmetric: bool = True) -> None:
        self.symmetric = symmetric

    def interpolation(self, stiffness: Sparse, parts: Parts) -> Interpolation | None:
        from pyamg.classical.interpolate import classical_interpolation
        from pyamg.strength import classical_strength_of_connection

        matrix = compressed(parts.with_neighbours(stiffness, stiffness))
        strong = compressed(classical_strength_of_connection(matrix, theta=0.25, norm="min"))
        own = parts.diagonal(np.ones(parts.size))
        patterns = parts.team.comm.gather(_pattern(strong, parts.own))
        is_coarse = parts.team.on_first(_coarse_unknowns, patterns, parts.size)
        if not 0 < is_coarse.sum() < 0.9 * parts.size:
            return None
        p = own @ classical_interpolation(matrix, strong, is_coarse)
        return Interpolation(compressed(p), parts, Parts(parts.team, parts.owners[is_coarse == 1]))

    def operators(self, mass: Sparse, stiffness: Sparse, p: Interpolation) -> tuple[Sparse, Sparse]:
        """The mass is lumped. Where it dominates, the finer level's smoother has done the work."""
        spread = p.after(mass)
        sums = np.stack([p.matrix.T @ spread.sum(axis=1), p.matrix.multiply(spread).sum(axis=0)])
        lumped = p.coarse.diagonal(p.coarse.total(sums).max(axis=0))
        coarse = p.galerkin(stiffness)
        return lumped, _thinned(coarse, p.coarse) if self.symmetric else coarse


def _pattern(matrix: Sparse, rows: Array) -> tuple[Array, Array]:
    chosen = matrix[rows]
    return np.repeat(rows.astype(np.int32), np.diff(chosen.indptr)), chosen.indices


def _coarse_unknowns(patterns: list[tuple[Array, Array]], size: int) -> Array:
    """1 for each of them, else 0."""
    from pyamg.classical.split import RS
    from scipy.sparse import csr_array

    rows, columns = map(np.concatenate, zip(*patterns, strict=True))
    strong = csr_array((np.ones(len(rows), bool), (rows, columns)), (size, size))
    return RS(strong, second_pass=True)


def _thinned(matrix: Sparse, parts: Parts) -> Sparse:
    """Move a weak coupling to the diagonal if paths of two firm ones tie its ends far better."""
    from scipy.sparse import csr_array

    entries = matrix.tocoo()
    row, column, size = entries.row, entries.col, abs(entries.data)
    largest = np.zeros(parts.size)
    np.maximum.at(largest, row, size * (row != column))
    largest = parts.total(np.minimum(largest, matrix.diagonal()))
    usual = np.minimum(largest[row], largest[column])
    is_weak = size < WEAK * usual

    def part(chosen: Array, values: Array) -> Sparse:
        return csr_array((values[chosen], (row[chosen], column[chosen])), matrix.shape)

    firm, weak = part(~is_weak & (row != column), size), part(is_weak, entries.data)
    paths = firm @ parts.with_neighbours(firm, firm)
    dropped = weak.multiply(paths > part(is_weak, size * usual / SHARE_OF_PATHS))
    return compressed(matrix - dropped + parts.diagonal(dropped.sum(axis=1)))
