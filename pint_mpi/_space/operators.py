"""Spatial matrices in the two forms that the compiled loops take. A grid's need no SciPy."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _kernels as kernels
from .._errors import InputError
from .._types import Array, Sparse

if TYPE_CHECKING:  # it starts MPI
    from .._parallel.parts import Parts


class Operator:
    """A real matrix: `factor` times `compiled`. `diagonal` is set if it has no other entries."""

    shape: tuple[int, int]
    compiled: kernels.Matrix
    factor = 1.0
    is_scalar = False  # whether it is `factor` times the identity
    diagonal: Array | None = None

    @cached_property
    def sparse(self) -> Sparse:
        raise NotImplementedError

    @property
    def entries(self) -> int:
        return self.sparse.nnz if self.diagonal is None else len(self.diagonal)

    def divided(self, parts: "Parts") -> Sparse:
        """The matrix with this rank's rows alone."""
        if self.diagonal is not None:
            return parts.diagonal(self.diagonal)
        if not parts.is_divided:
            return self.sparse
        return compressed(parts.diagonal(np.ones(parts.size)) @ self.sparse)

    def main_diagonal(self) -> Array:
        return self.sparse.diagonal() if self.diagonal is None else self.diagonal

    def __call__(self, rows: Array) -> Array:
        """The product with each row."""
        out = np.empty((len(rows), self.shape[0]))
        kernels.Sum([(self.compiled, self.factor, 1, 0, 0, False)])(
            [np.ascontiguousarray(rows, float)], out
        )
        return out


class Diagonal(Operator):
    diagonal: Array

    def __init__(self, values: Array) -> None:
        self.diagonal = np.ascontiguousarray(values, float).ravel()
        self.shape = (self.diagonal.size, self.diagonal.size)
        self.is_scalar = bool((self.diagonal == self.diagonal[0]).all())
        if self.is_scalar:
            self.factor, self.compiled = float(self.diagonal[0]), kernels.Matrix(self.shape)
        else:
            self.compiled = kernels.Matrix(self.shape, self.diagonal, np.zeros(1, np.intc), [0])

    @cached_property
    def sparse(self) -> Sparse:
        from scipy.sparse import diags_array

        return diags_array(self.diagonal, format="csr")


class Stencil(Operator):
    """Row i has `bands[k, i]` in column i + `offsets[k]`. The offsets are 0, −s, s, −t, t, …"""

    def __init__(self, offsets: list[int], bands: Array) -> None:
        self.offsets, self.bands = offsets, bands
        self.shape = (bands.shape[1], bands.shape[1])
        size = bands.shape[1]
        places = [k * size for k in range(len(offsets))]
        for k in range(1, len(offsets), 2):
            # A band that mirrors the next is read from that one, which is in the cache already.
            if np.array_equal(bands[k, -offsets[k] :], bands[k + 1, : offsets[k]]):
                places[k] = places[k + 1] + offsets[k]
        self.compiled = kernels.Matrix(
            self.shape, bands.ravel(), np.array(offsets, np.intc), places
        )

    def main_diagonal(self) -> Array:
        return self.bands[0]

    @property
    def entries(self) -> int:
        return self.bands.size

    def divided(self, parts: "Parts") -> Sparse:
        return self._rows(parts.own)

    @cached_property
    def sparse(self) -> Sparse:
        return self._rows(np.arange(self.shape[0]))

    def _rows(self, rows: Array) -> Sparse:
        from scipy.sparse import csr_array

        values = self.bands.T[rows]
        place, band = np.nonzero(values)
        row = rows[place]
        column = row + np.array(self.offsets)[band]
        return compressed(csr_array((values[place, band], (row, column)), self.shape))


class Compressed(Operator):
    def __init__(self, matrix: Sparse) -> None:
        self.sparse = matrix = compressed(matrix)
        self.shape = matrix.shape
        self.compiled = kernels.Matrix(
            self.shape, matrix.data, starts=matrix.indptr, columns=matrix.indices
        )


def identity(size: int) -> Diagonal:
    return Diagonal(np.ones(size))


def compressed(matrix: Any) -> Sparse:
    """Sorted compressed rows with 32-bit indices, which the kernels, SuperLU and PyAMG all need."""
    from scipy.sparse import csr_array

    matrix = csr_array(matrix, dtype=float)
    matrix.sum_duplicates()
    if max(matrix.nnz, *matrix.shape) >= 2**31:
        raise InputError("a spatial matrix may have 2^31 − 1 entries at most")
    parts = (matrix.data, matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc))
    return csr_array(parts, matrix.shape)


def common_pattern(matrices: list[Sparse]) -> tuple[Sparse, Array]:
    """One pattern for the diagonal and all the matrices, and a row of values on it for each."""
    from scipy.sparse import eye_array

    matrices = [compressed(matrix) for matrix in matrices]
    size, width = matrices[0].shape
    diagonal = eye_array(size, width, dtype=bool) if size else matrices[0]
    pattern = compressed(sum((matrix != 0 for matrix in matrices), diagonal))

    def places(matrix: Sparse) -> Array:
        return np.repeat(np.arange(size) * width, np.diff(matrix.indptr)) + matrix.indices

    values, everywhere = np.zeros((len(matrices), pattern.nnz)), places(pattern)
    for row, matrix in zip(values, matrices, strict=True):
        present = matrix.data != 0
        row[np.searchsorted(everywhere, places(matrix)[present])] = matrix.data[present]
    return pattern, values
