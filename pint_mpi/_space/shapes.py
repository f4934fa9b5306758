"""The user's matrices, coordinates and elements. Each shape is judged before anything is built."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._problem.dense import dense
from .._storage.stored import check_size
from .._types import Array, Sparse
from .operators import compressed

ELEMENT_NODES = (2, 3, 4, 6, 8, 9, 10, 20, 27)
# A file can declare any shape in a few bytes. Beyond this length, its content must bear it out.
LONGEST_ON_TRUST = 2**20
LARGEST_ON_TRUST = 2**23  # for the nodes, of which a real problem may have millions


def shape_of(value: Any) -> tuple[int, int]:
    """A matrix's shape, without reading or converting it. A vector is one row."""
    shape = tuple(map(int, value.shape if hasattr(value, "shape") else dense(value).shape))
    if len(shape) > 2 or not all(shape):
        raise InputError(f"expected one matrix, but it has shape {shape}")
    rows, columns = (1, 1, *shape)[-2:]
    return rows, columns


def square_size(value: Any, mass: Any) -> int:
    """A stiffness may be nearly empty, if it is of moderate size or its mass has the entries."""
    rows, columns = shape_of(value)
    if rows != columns:
        raise InputError(f"it must be square, but has shape {(rows, columns)}")
    entries = max(_entries(value), _entries(mass))
    if hasattr(value, "nnz") and rows > max(LARGEST_ON_TRUST, 100 * entries):
        raise InputError(
            f"it declares the shape {(rows, columns)}, but nearly every row is empty: it stores "
            f"{value.nnz} entries. Check the size that it was saved with"
        )
    if not hasattr(value, "nnz"):
        check_size((rows, columns))
    return rows


def _entries(value: Any) -> int:
    """How many it has in memory. An array that is still in its file has none."""
    return value.size if isinstance(value, np.ndarray) else getattr(value, "nnz", 0)


def read_matrix(value: Any) -> Sparse:
    """A sparse copy of a matrix with finite real entries. A vector becomes one row."""
    shape = shape_of(value)
    if not hasattr(value, "tocsr"):
        value = dense(value)
    elif value.dtype.kind not in "biuf":
        raise InputError(f"expected real numbers, but it holds {value.dtype}")
    matrix = compressed(value.reshape(shape).copy())
    if not np.isfinite(matrix.data).all():
        raise InputError("it has entries that are masked or not finite")
    return matrix


def read_coordinates(value: Any, nodes: int) -> Array:
    shape = shape_of(value)
    transposed = shape[0] != nodes
    if (shape[::-1] if transposed else shape) not in ((nodes, 1), (nodes, 2), (nodes, 3)):
        raise InputError(f"it has shape {shape}, but it needs ({nodes}, d) with d up to 3")
    array = dense(value).reshape(shape)
    if not np.isfinite(array).all():
        raise InputError("it has entries that are masked or not finite")
    return (array.T if transposed else array).copy()


def read_elements(value: Any, nodes: int) -> Array:
    """One row an element, counted from 0. MATLAB's count from 1 shows by its range."""
    shape = shape_of(value)
    if not set(shape) & set(ELEMENT_NODES):
        raise InputError(f"it has shape {shape}, but it needs a row of nodes an element")
    if max(shape) > max(LONGEST_ON_TRUST, 100 * nodes):
        raise InputError(f"it has shape {shape}, which is far too many elements for {nodes} nodes")
    array = dense(value).reshape(shape)
    repeats = not np.diff(np.sort(array)).all()  # as no element's nodes do
    if shape[1] not in ELEMENT_NODES or (repeats and shape[0] in ELEMENT_NODES):
        array = array.T
    if array.min() == 1 and array.max() == nodes:
        array = array - 1
    if not np.isin(array, np.arange(nodes)).all():
        raise InputError(f"its entries must be node numbers from 0 to {nodes - 1}")
    return array.astype(np.int64)
