"""Spatial matrices in the two forms that the compiled loops take. A grid's need no SciPy."""

from collections.abc import Callable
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
    is_divided = False  # whether each rank holds only some rows, so that a product is collective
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
        return self.rows(parts.own) if parts.is_divided else self.sparse

    def rows(self, unknowns: Array) -> Sparse:
        """The matrix with those rows alone, which are sorted."""
        return only_rows(self.sparse, unknowns)

    def main_diagonal(self) -> Array:
        return self.sparse.diagonal() if self.diagonal is None else self.diagonal

    def magnitudes_times(self, vector: Array) -> Array:
        """The product of the entries' magnitudes with a vector that every rank has."""
        return (abs(self.sparse) @ vector) if self.diagonal is None else abs(self.diagonal) * vector

    def on_row(self, row: Array | None) -> Array | None:
        """The product with one row, in whatever shape, which only some ranks have."""
        if row is not None:
            return self(np.atleast_2d(row)).reshape(*row.shape[:-1], self.shape[0])
        if self.is_divided:
            self(np.zeros((0, self.shape[1])))
        return None

    def __call__(self, rows: Array) -> Array:
        """The product with each row."""
        out = np.empty((len(rows), self.shape[0]))
        kernels.Sum([(self.compiled, self.factor, 1, 0, 0, False)])(
            [np.ascontiguousarray(rows, float)], out
        )
        return out


class Diagonal(Operator):
    """Equal values take the memory of one."""

    diagonal: Array

    def __init__(self, values: Array) -> None:
        self.shape = (values.size, values.size)
        self.is_scalar = bool(values.size and values.min() == values.max())
        if self.is_scalar:
            self.factor, self.compiled = float(values.flat[0]), kernels.Matrix(self.shape)
            self.diagonal = np.broadcast_to(self.factor, values.size)
        else:
            self.diagonal = np.ascontiguousarray(values, float).ravel()
            self.compiled = kernels.Matrix(self.shape, self.diagonal, np.zeros(1, np.intc), [0])

    @cached_property
    def sparse(self) -> Sparse:
        from scipy.sparse import diags_array

        return diags_array(np.array(self.diagonal), format="csr")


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
        return self.rows(parts.own)

    def rows(self, unknowns: Array) -> Sparse:
        return banded_rows(self.offsets, self.bands[:, unknowns], unknowns, self.shape[0])

    @cached_property
    def sparse(self) -> Sparse:
        return self.rows(np.arange(self.shape[0]))


class Compressed(Operator):
    def __init__(self, matrix: Sparse) -> None:
        self.sparse = matrix = compressed(matrix)
        self.shape = matrix.shape
        self.compiled = kernels.Matrix(
            self.shape, matrix.data, starts=matrix.indptr, columns=matrix.indices
        )


class Deferred(Operator):
    """A square matrix that is assembled when it is used, and where space is divided never whole.

    `rows` is as the method, and `whole` is a better way to all of them. `entries` is an estimate.
    """

    def __init__(
        self,
        size: int,
        entries: int,
        rows: Callable[[Array], Sparse],
        whole: Callable[[], Operator] | None = None,
    ) -> None:
        self.shape, self._entries, self._rows, self._whole = (size, size), entries, rows, whole

    @cached_property
    def whole(self) -> Operator:
        return self._whole() if self._whole else Compressed(self._rows(np.arange(self.shape[0])))

    @cached_property
    def compiled(self) -> kernels.Matrix:
        return self.whole.compiled

    @cached_property
    def sparse(self) -> Sparse:
        return self.whole.sparse

    @property
    def entries(self) -> int:
        return self._entries

    def divided(self, parts: "Parts") -> Sparse:
        return self.rows(parts.own) if parts.is_divided else self.whole.divided(parts)

    def rows(self, unknowns: Array) -> Sparse:
        return compressed(self._rows(unknowns))

    def main_diagonal(self) -> Array:
        return self.whole.main_diagonal()


def derived(matrix: Operator, change: Callable[[Sparse], Sparse]) -> Deferred:
    """For a change that makes each row from that row alone."""
    return Deferred(
        matrix.shape[0],
        matrix.entries,
        lambda unknowns: change(matrix.rows(unknowns)),
        lambda: Compressed(change(matrix.sparse)),
    )


def only_rows(matrix: Sparse, rows: Array) -> Sparse:
    """The same shape, with the other rows empty."""
    from scipy.sparse import csr_array

    chosen, starts = matrix[rows], np.zeros(matrix.shape[0] + 1, np.intc)
    starts[rows + 1] = np.diff(chosen.indptr)
    return csr_array((chosen.data, chosen.indices, np.cumsum(starts, out=starts)), matrix.shape)


def banded_rows(offsets: list[int], bands: Array, rows: Array, size: int) -> Sparse:
    """A stencil's matrix with those rows alone, for which `bands` has a column each."""
    from scipy.sparse import csr_array

    order = np.argsort(offsets)
    values = bands.T[:, order]
    present, starts = values != 0, np.zeros(size + 1, np.intc)
    columns = np.add.outer(rows.astype(np.intc), np.array(offsets, np.intc)[order])
    starts[rows + 1] = present.sum(axis=1)
    entries = values[present], columns[present], np.cumsum(starts, out=starts)
    return compressed(csr_array(entries, (size, size)))


def identity(size: int) -> Diagonal:
    return Diagonal(np.broadcast_to(1.0, size))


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
