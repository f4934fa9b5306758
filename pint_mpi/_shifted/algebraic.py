"""Classical algebraic coarsening by PyAMG, with lean coarse operators."""

import numpy as np

from .._parallel.parts import Parts
from .._space.operators import compressed
from .._types import Array, Sparse
from .coarsening import Interpolation

STRONG, STRONG_BESIDE_POSITIVE, ALWAYS_STRONG = 0.25, 0.55, 0.6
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

        matrix = compressed(parts.with_neighbours(stiffness, stiffness))
        strong = _strong(matrix)
        own = parts.diagonal(np.ones(parts.size))
        patterns = parts.team.comm.gather(_pattern(strong, parts.own))
        is_coarse = parts.team.on_first(_coarse_unknowns, patterns, parts.size)
        if not 0 < is_coarse.sum() < 0.9 * parts.size:
            return None
        p = own @ classical_interpolation(_with_unit_rows(matrix), strong, is_coarse)
        return Interpolation(compressed(p), parts, Parts(parts.team, parts.owners[is_coarse == 1]))

    def operators(self, mass: Sparse, stiffness: Sparse, p: Interpolation) -> tuple[Sparse, Sparse]:
        coarse = p.galerkin(stiffness)
        return p.lumped(mass), _thinned(coarse, p.coarse) if self.symmetric else coarse


def _strong(matrix: Sparse) -> Sparse:
    """The diagonal, and the negative couplings that are a fair share of their row's largest.

    A positive coupling raises that share. In a stretched bilinear element it cancels those across
    the corners, which are a quarter of the largest, or half at a boundary, yet tie nothing.
    """
    from scipy.sparse import csr_array

    counts = np.diff(matrix.indptr)
    rows = np.flatnonzero(counts).astype(np.intc)
    starts, counts = matrix.indptr[rows], counts[rows]
    is_diagonal = matrix.indices == np.repeat(rows, counts)
    pulls = np.where(is_diagonal, 0, -matrix.data)
    pull, push = np.maximum.reduceat(pulls, starts), -np.minimum.reduceat(pulls, starts)
    least = np.minimum(STRONG * pull + STRONG_BESIDE_POSITIVE * push, ALWAYS_STRONG * pull)
    is_kept = is_diagonal | (pulls > np.repeat(least, counts))
    ends = np.r_[0, np.cumsum(is_kept)][matrix.indptr].astype(np.intc)
    return csr_array((matrix.data[is_kept], matrix.indices[is_kept], ends), matrix.shape)


def _with_unit_rows(matrix: Sparse) -> Sparse:
    """The weights are the same, but PyAMG prints to standard output about entries above 1e15."""
    scaled, exponents = matrix.copy(), np.frexp(matrix.diagonal())[1]
    scaled.data = np.ldexp(matrix.data, np.repeat(-exponents, np.diff(matrix.indptr)))
    return scaled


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
