# From NumPy arrays and sparse matrices to what C takes, with checks.

from cpython.buffer cimport PyBUF_FORMAT, PyBUF_STRIDES, PyBUF_WRITABLE
from cpython.buffer cimport PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcpy, memset, strcmp

import numpy as np

cdef extern from "lanes.h":
    const int C_LANES "LANES"
    ctypedef struct rows:
        double *data
        Py_ssize_t count, width, stride
    ctypedef struct entries:
        const int *starts
        const int *columns
        const void *values
    ctypedef struct node:
        pass

LANES = C_LANES


cdef rows view(array, Py_ssize_t count=-1, Py_ssize_t width=-1, bint write=False) except *:
    """Describe a real or complex vector or matrix as rows of doubles. The caller keeps it alive."""
    cdef Py_buffer buffer
    cdef rows result
    PyObject_GetBuffer(array, &buffer, PyBUF_STRIDES | PyBUF_FORMAT | (PyBUF_WRITABLE * write))
    try:
        if strcmp(buffer.format, "d") and strcmp(buffer.format, "Zd") or not 0 < buffer.ndim < 3:
            raise TypeError("expected a vector or a matrix of float64 or complex128")
        last = buffer.ndim - 1
        if buffer.len and buffer.shape[last] > 1 and buffer.strides[last] != buffer.itemsize:
            raise ValueError("rows must be contiguous")
        result.data = <double *> buffer.buf
        result.width = buffer.shape[last] * buffer.itemsize // 8
        result.count = buffer.shape[0] if last else 1
        result.stride = buffer.strides[0] // 8 if last else 0
    finally:
        PyBuffer_Release(&buffer)
    if count >= 0 and result.count != count or width >= 0 and result.width != width:
        raise ValueError(f"expected {count} × {width} doubles, not {result.count} × {result.width}")
    return result


cdef double *flat(array, Py_ssize_t size, bint write) except? NULL:
    cdef rows whole = view(array, -1, -1, write)
    if whole.count * whole.width != size or whole.count > 1 and whole.stride != whole.width:
        raise ValueError(f"expected {size} contiguous doubles")
    return whole.data


cdef void *address(array, dtype) except? NULL:
    """As `view`, for any type. Cython's typed memoryviews would double the time of the build."""
    cdef Py_buffer buffer
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"expected contiguous {np.dtype(dtype)}")
    PyObject_GetBuffer(array, &buffer, PyBUF_STRIDES)
    cdef void *first = buffer.buf
    PyBuffer_Release(&buffer)
    return first


cdef int *indices(array) except? NULL:
    return <int *> address(array, np.intc)


cdef entries entries_of(arrays, dtype) except *:
    return entries(indices(arrays[0]), indices(arrays[1]), address(arrays[2], dtype))


def aligned_zeros(shape, dtype=float):
    """Like `numpy.zeros`, starting on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
