# cython: language_level=3, auto_pickle=False, binding=False
"""Checks and bindings for the loops in the headers."""

include "arrays.pxi"
include "cpu.pxi"
include "vectors.pxi"
include "columns.pxi"
include "sums.pxi"
include "fourier.pxi"
include "vcycle.pxi"
include "lines.pxi"
include "mass.pxi"
include "factors.pxi"
include "ordering.pxi"
