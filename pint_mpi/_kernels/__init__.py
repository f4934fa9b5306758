"""The compiled loops. kernels.pyx documents them."""

from _pint_mpi_kernels import (
    LANES,
    STRIP,
    Factors,
    Level,
    Matrix,
    Sum,
    aligned_zeros,
    fill,
    fold,
    recur,
    step,
    tridiagonal,
    update,
    zigzag,
)

CACHE_BYTES = 2**18  # the size of a block of work; a few of them fit any core's second-level cache

__all__ = [
    "CACHE_BYTES",
    "LANES",
    "STRIP",
    "Factors",
    "Level",
    "Matrix",
    "Sum",
    "aligned_zeros",
    "fill",
    "fold",
    "recur",
    "step",
    "tridiagonal",
    "update",
    "zigzag",
]
