"""Sparse factors: of one real matrix by SuperLU, and of many complex ones with one pattern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _kernels as kernels
from .._errors import InputError
from .._types import Array, Sparse
from .operators import common_pattern, compressed

_NO_PIVOTING = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


@dataclass(frozen=True)
class Ordering:
    """A fill-reducing `order` of the unknowns, the symmetric `pattern` in that order, and the
    number of `entries` that L then has below its diagonal."""

    order: Array
    pattern: Sparse
    entries: int

    @classmethod
    def of(cls, matrix: Sparse, border: int = 0) -> "Ordering":
        """Minimum degree, found without factoring. The last `border` unknowns stay last."""
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spilu

        pattern = compressed((abs(matrix) + abs(matrix.T)) != 0)
        size = pattern.shape[0] - border
        # SciPy offers SuperLU's ordering only with a factorisation; this one drops every entry.
        dominant = compressed(pattern[:size, :size] + 1e6 * size * eye_array(size))
        incomplete = spilu(dominant.T, 0.5, 1, permc_spec="MMD_AT_PLUS_A", **_NO_PIVOTING)
        order = np.r_[np.argsort(incomplete.perm_c), size : size + border].astype(np.intc)
        pattern = compressed(pattern[order][:, order])
        return cls(order, pattern, int(kernels.fill(pattern).sum()))

    @cached_property
    def structure(self) -> tuple[Array, ...]:
        """The starts and indices of L's entries, by rows and then by columns."""
        from scipy.sparse import csr_array

        if self.entries >= 2**31:
            raise InputError("the factors would have over 2^31 entries; use amg or multigrid")
        columns = np.empty(self.entries, np.intc)
        counts = kernels.fill(self.pattern, columns)
        starts = np.r_[0, np.cumsum(counts)].astype(np.intc)
        by_column = csr_array(
            (np.ones(self.entries, bool), columns, starts), self.pattern.shape
        ).tocsc()
        by_row = by_column.tocsr()  # sorted, now
        parts = (by_row.indptr, by_row.indices, by_column.indptr, by_column.indices)
        return tuple(part.astype(np.intc, copy=False) for part in parts)

    def real_bytes(self) -> int:
        """About the memory of one `RealFactors`."""
        return 24 * self.entries + 200 * len(self.order)

    def complex_bytes(self, count: int, symmetric: bool) -> int:
        """The memory of `ComplexFactors` of that many matrices."""
        each = 16 * ((1 if symmetric else 2) * self.entries + len(self.order))
        return count * each + 8 * self.entries + min(count, kernels.LANES) * 32 * self.pattern.nnz


class RealFactors:
    """The LU factors of one matrix. Raises `RuntimeError` if it is singular."""

    def __init__(self, matrix: Sparse, ordering: Ordering) -> None:
        from scipy.sparse.linalg import splu

        self.order = order = ordering.order
        self.lu = splu(compressed(matrix.tocsr()[order][:, order].T).T, "NATURAL", **_NO_PIVOTING)

    def solve(self, rows: Array, conjugate: bool = False) -> None:
        """Solve for each row, in place. A real matrix is its own conjugate."""
        rows[:, self.order] = self.lu.solve(rows.take(self.order, axis=1).T).T


class ComplexFactors:
    """The factors of Σ_j coefficients[k, j] matrices[j], for each k, without pivoting.

    They share the ordering and the symbolic factorisation, and are worked out several at a time.
    """

    def __init__(self, matrices: list[Sparse], coefficients: Array, ordering: Ordering) -> None:
        from scipy.sparse import tril

        ordered = [matrix.tocsr()[ordering.order][:, ordering.order] for matrix in matrices]
        triangles = [tril(matrix) for matrix in (*ordered, *(matrix.T for matrix in ordered))]
        pattern, values = common_pattern(triangles)
        below, above = np.split(values, 2)
        sides = [below] if np.array_equal(below, above) else [below, above]
        self.work = kernels.aligned_zeros(4 * kernels.LANES * len(ordering.order))
        self.order, self.groups, first = ordering.order, [], 0
        while first < len(coefficients):
            lanes = min(kernels.LANES, 1 << (len(coefficients) - first).bit_length() - 1)
            group = slice(first, first + lanes)
            weights = np.vstack([coefficients[group].real, coefficients[group].imag]).T
            factors = kernels.Factors(ordering.structure, lanes, symmetric=len(sides) == 1)
            factors.compute(
                pattern.indptr, pattern.indices, [s.T @ weights for s in sides], self.work
            )
            self.groups.append((group, factors))
            first = group.stop

    def solve(self, rows: Array, conjugate: bool = False) -> None:
        """Solve the k-th system, or its conjugate, for the k-th row, in place.

        Rows may stop short of a border, whose right side is then zero.
        """
        for group, factors in self.groups:
            factors.solve(rows[group], self.order, conjugate, self.work)
