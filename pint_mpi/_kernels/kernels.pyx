# cython: language_level=3, auto_pickle=False, binding=False
"""Checks and bindings for the loops in the headers, which are C for per-CPU dispatch."""

from cpython.buffer cimport PyBUF_FORMAT, PyBUF_STRIDES, PyBUF_WRITABLE
from cpython.buffer cimport PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcpy, memset, strcmp

import numpy as np

cdef extern from "sweeps.h":
    const int C_STRIP "STRIP"
    const int C_STEPS "STEPS"
    ctypedef struct rows:
        double *data
        Py_ssize_t count, width, stride
    ctypedef struct matrix:
        const double *values
        const int *offsets
        const int *starts
        const int *columns
        const Py_ssize_t *places
        int diagonals
    ctypedef struct term:
        matrix space
        double scale, now, before, feedback
        rows v
        double *carry
        const double *beyond
        double *scratch
    double sum_terms(const term *, int, rows, rows, const double *, double *)
    double cyclic_recurrence(rows, rows, rows)
    void solve_tridiagonal(rows, rows, double, rows, double *)
    double largest_zigzag(rows, double *)

cdef extern from "vectors.h":
    double step_along(double *, double *, const double *, const double *, double, Py_ssize_t)
    void combine(double *, double, const double *, double, Py_ssize_t)
    void fold_layers(rows, rows, Py_ssize_t, int)

cdef extern from "fourier.h":
    const int C_LARGEST_RADIX "LARGEST_RADIX"
    ctypedef struct node:
        pass
    ctypedef struct fourier:
        int steps, waves, points, length, passes, strips, room
        const int *radices
        const int *places
        const int *slots
        const double *roots
        const double *turns
        const double *twist
        const double *chirp
        const double *response
        node *buffer
    void transform_columns(const fourier *, double **, double **, Py_ssize_t, const double *, int, int)

cdef extern from "vcycle.h":
    const int C_LANES "LANES"
    enum:
        C_FIRST_SWEEP "FIRST_SWEEP"
        C_SECOND_SWEEP "SECOND_SWEEP"
        C_TRANSFER "TRANSFER"
    ctypedef struct factor_of_lanes:
        pass
    ctypedef struct level:
        int size, width, reach, lumped
        const int *starts
        const int *diagonal
        const int *columns
        const int *p_starts
        const int *p_columns
        const double *a
        const double *m
        const double *p
        node *x
        node *b
        void *scales
    void descend(const level *, const level *, const factor_of_lanes *, int)
    void ascend(const level *, const level *, const factor_of_lanes *, int)
    void load_lanes(const level *, rows, const int *)
    void store_lanes(const level *, rows, const int *, const factor_of_lanes *)

cdef extern from "factors.h":
    ctypedef struct pattern:
        const int *starts
        const int *indices
    ctypedef struct factors:
        int size, lanes
        pattern by_row, by_column
        double *lower
        double *upper
        double *inverse
    void factor(const factors *, pattern, const double *, const double *, double *, int *)
    void solve_factored(const factors *, rows, const int *, double, double *)

cdef extern from "mass.h":
    const int C_ROWS "ROWS"
    ctypedef struct entries:
        const int *starts
        const int *columns
        const void *values
    ctypedef struct mass:
        int size, width
        const int *places
        const double *scales
        entries whole, lower, upper
        void *b
        void *x
        void *r
        void *y
        void *t
    void load_right_sides(const mass *, rows, double *)
    void take_residual(const mass *, const double *, int)
    void sweep_up(const mass *)
    void sweep_down(const mass *, float, int)
    void add_correction(const mass *, const double *, int)
    void store_solutions(const mass *, rows)

LANES, LARGEST_RADIX, ROWS, STRIP = C_LANES, C_LARGEST_RADIX, C_ROWS, C_STRIP
FIRST_SWEEP, SECOND_SWEEP, TRANSFER = C_FIRST_SWEEP, C_SECOND_SWEEP, C_TRANSFER

cdef enum:
    MOST_TERMS = 8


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


def aligned_zeros(shape, dtype=float):
    """Like `numpy.zeros`, starting on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


cdef class Matrix:
    """The identity, 1, 3, 5 or 7 diagonals, or compressed rows; see sweeps.h. Indices are int32."""
    cdef matrix data
    cdef Py_ssize_t height, width, reach
    cdef Py_ssize_t places[7]
    cdef object arrays

    def __init__(self, shape, values=None, offsets=None, places=None, starts=None, columns=None):
        self.height, self.width = shape
        self.arrays = values, offsets, starts, columns
        if starts is not None:
            self.data.starts, self.data.columns = indices(starts), indices(columns)
            self.data.values = view(values, 1, len(columns)).data
        elif offsets is not None:
            if len(offsets) not in (1, 3, 5, 7) or max(places) + self.height > len(values):
                raise ValueError("expected 1, 3, 5 or 7 whole diagonals")
            for k in range(len(offsets)):
                self.places[k], self.reach = places[k], max(self.reach, abs(offsets[k]))
            self.data.offsets, self.data.diagonals = indices(offsets), len(offsets)
            self.data.values, self.data.places = view(values, 1).data, self.places


cdef object pool = np.empty(0)  # the rows that a sum needs while it runs; all sums share them


cdef double *scratch_rows(Py_ssize_t size) except NULL:
    global pool
    if len(pool) < size:
        pool = aligned_zeros(size)
    return view(pool).data


cdef class Sum:
    """Σ scale (T ⊗ space) v, from terms (space, scale, now, before, feedback, gram)."""
    cdef term terms[MOST_TERMS]
    cdef bint gram[MOST_TERMS]
    cdef bint carries[MOST_TERMS]
    cdef Py_ssize_t widths[MOST_TERMS]
    cdef Py_ssize_t reaches[MOST_TERMS]
    cdef int count
    cdef Py_ssize_t height, room, lanes_room
    cdef object given

    def __init__(self, terms):
        cdef Matrix space
        cdef term *t
        if not 0 < len(terms) <= MOST_TERMS:
            raise ValueError(f"expected 1 to {MOST_TERMS} terms")
        self.given, self.count, self.height = terms, len(terms), (<Matrix?> terms[0][0]).height
        for k in range(self.count):
            t = &self.terms[k]
            space, t.scale, t.now, t.before, t.feedback, self.gram[k] = terms[k]
            if space.height != self.height:
                raise ValueError("the terms differ in height")
            t.space, self.widths[k], self.reaches[k] = space.data, space.width, lines(space.reach)
            self.carries[k] = self.gram[k] or t.before != 0 or t.feedback != 0
            own_rows = self.carries[k] + self.gram[k] + (space.data.diagonals > 1)
            self.room += own_rows * lines(space.width) + 2 * self.reaches[k]
            if space.data.starts:
                columns = lines(space.height) + lines(space.width)
                self.lanes_room = max(self.lanes_room, C_STEPS * columns)

    def __call__(self, vectors, out=None, against=None, carries=None, beyond=None, weights=None):
        """Return the sum's dot product with `against`, or with itself, and store it in any `out`.

        A vector that is None counts as zero. `weights` scale the columns of the product with itself.
        """
        cdef rows target, other
        cdef term present[MOST_TERMS]
        cdef term *t = present
        cdef Py_ssize_t steps = -1 if out is None else len(out)
        cdef double *lanes = scratch_rows(self.lanes_room + self.room + 1)
        cdef double *free = lanes + self.lanes_room
        for k in range(self.count):
            if vectors[k] is None:
                continue
            t[0] = self.terms[k]
            t.v = view(vectors[k], steps, self.widths[k])
            steps = t.v.count
            t.carry = free
            if self.carries[k]:
                free = load(free, t.v.width, None if carries is None else carries[k])
            if t.space.diagonals > 1:
                t.scratch = load(free, self.reaches[k], None)
                load(t.scratch + t.v.width, self.reaches[k], None)
                free = t.scratch + lines(t.v.width) + self.reaches[k]
            if self.gram[k]:
                t.beyond = free
                free = load(free, t.v.width, beyond)
            t += 1
        if out is None:
            target = rows(NULL, steps, self.height, 0)
        else:
            target = view(out, steps, self.height, True)
        other = rows(NULL, 0, 0, 0) if against is None else view(against, steps, self.height)
        cdef double *scales = NULL if weights is None else view(weights, 1, self.height).data
        return sum_terms(present, t - &present[0], target, other, scales, lanes if self.lanes_room else NULL)


cdef double *load(double *target, Py_ssize_t size, values) except NULL:
    """Copy a vector, or zeros for None. Returns the next free cache line."""
    if values is None:
        memset(target, 0, 8 * size)
    else:
        memcpy(target, view(values, 1, size).data, 8 * size)
    return target + lines(size)


cdef Py_ssize_t lines(Py_ssize_t doubles):
    """Round up to whole cache lines."""
    return (doubles + 7) // 8 * 8


def recur(v, out, coefficients):
    """Run each column's α-cyclic recurrence (see sweeps.h) into `out`, and return |out|²."""
    cdef rows x = view(v)
    return cyclic_recurrence(x, view(out, x.count, x.width, True), view(coefficients, 4, x.width))


def tridiagonal(v, coefficients, double gap, scratch):
    """Solve each column's tridiagonal system (see sweeps.h) in place."""
    cdef rows x = view(v, -1, -1, True)
    state = np.empty(2 * x.width)
    solve_tridiagonal(
        x, view(coefficients, 3, x.width), gap, view(scratch, x.count, x.width, True),
        view(state).data,
    )


def zigzag(v):
    """A column's largest move three times running, to and fro; and the largest |v|."""
    cdef double peak, most = largest_zigzag(view(v), &peak)
    return most, peak


cdef double *flat(array, Py_ssize_t size, bint write) except? NULL:
    cdef rows whole = view(array, -1, -1, write)
    if whole.count * whole.width != size or whole.count > 1 and whole.stride != whole.width:
        raise ValueError(f"expected {size} contiguous doubles")
    return whole.data


def step(x, r, d, q, double length):
    """x += length d and r -= length q. Returns r·r."""
    cdef Py_ssize_t size = x.size
    return step_along(
        flat(x, size, True), flat(r, size, True), flat(d, size, False), flat(q, size, False),
        length, size,
    )


def update(y, double keep, x, double add):
    """y = keep y + add x."""
    combine(flat(y, y.size, True), keep, flat(x, y.size, False), add, y.size)


def fold(nodes, folded, Py_ssize_t length, bint back=False):
    """Between rows of `length` layers and the sums and differences of mirrored ones."""
    cdef rows x = view(nodes, -1, -1, True)
    if length < 1 or x.width % length:
        raise ValueError("a row must be a whole number of layers")
    fold_layers(x, view(folded, x.count, x.width, True), length, back)


cdef const double *table(values, Py_ssize_t size) except? NULL:
    return NULL if values is None else view(values, 1, 2 * size).data


cdef class Transform:
    """FFTs down the columns, by a `plan` of _preconditioners/plans.py; see fourier.h.

    A signal or a spectrum is a list of arrays that together have all its rows.
    """
    cdef fourier data
    cdef object plan, buffer, addresses

    def __init__(self, plan, Py_ssize_t cache_bytes):
        cdef fourier *f = &self.data
        f.steps, f.waves, f.points = plan.steps, len(plan.slots), len(plan.places) - 1
        f.length, f.passes, f.radices = len(plan.roots), len(plan.radices), indices(plan.radices)
        f.places, f.slots = indices(plan.places), indices(plan.slots)
        f.roots, f.turns = table(plan.roots, f.length), table(plan.turns, f.points // 2 + 1)
        f.twist, f.chirp = table(plan.twist, f.steps), table(plan.chirp, f.points)
        f.response = table(plan.response, f.length)
        f.room = (f.length + 1) | 1  # odd, so that the strips start on different sets of the cache
        f.strips = max(cache_bytes // (16 * C_LANES * <Py_ssize_t> f.room), 1)
        self.plan, self.buffer = plan, aligned_zeros((f.strips * f.room, 2 * C_LANES))
        f.buffer = <node *> view(self.buffer).data
        self.addresses = np.empty(f.steps + f.waves, np.intp)

    def __call__(self, signal, spectrum, weights, bint back, bint there):
        cdef double **times = <double **> address(self.addresses, np.intp)
        cdef double **waves = times + self.data.steps
        cdef Py_ssize_t columns = spectrum[0].shape[1]
        list_rows(waves, spectrum, self.data.waves, 2 * columns, there)
        if back != there:
            list_rows(times, signal, self.data.steps, columns, back)
        cdef double *scales = view(weights, 1, self.data.steps).data
        transform_columns(&self.data, times, waves, columns, scales, back, there)


cdef list_rows(double **found, arrays, Py_ssize_t count, Py_ssize_t width, bint write):
    cdef rows some
    cdef Py_ssize_t n
    if sum(map(len, arrays)) != count:
        raise ValueError(f"expected {count} rows in all")
    for array in arrays:
        some = view(array, -1, width, write)
        for n in range(some.count):
            found[n] = some.data + n * some.stride
        found += some.count


cdef factor_of_lanes *in_lanes(values) except NULL:
    return <factor_of_lanes *> flat(values, 3 * C_LANES, False)


cdef class Level:
    """The own rows of A and M, sorted, and any interpolation `p` to the finer level.

    `x` and `b` have a row of LANES real and LANES imaginary parts for each column; see vcycle.h.
    """
    cdef level data
    cdef Py_ssize_t finer
    cdef object arrays
    cdef readonly object x, b

    def __init__(self, stiffness, mass, p):
        cdef level *l = &self.data
        if stiffness.shape != mass.shape:
            raise ValueError("the matrices differ in shape")
        l.size, l.width = stiffness.shape
        scales = aligned_zeros((l.size, C_LANES))
        self.arrays, self.finer = (self.merge(stiffness, mass), p, scales), -1
        l.scales = address(scales, float)
        if p is not None:
            if p.shape[1] != l.width:
                raise ValueError("the interpolation does not fit the level")
            l.p_starts, l.p_columns, l.p = indices(p.indptr), indices(p.indices), view(p.data).data
            self.finer = p.shape[0]
        self.x, self.b = aligned_zeros((2, l.width, 2 * C_LANES))
        l.x, l.b = <node *> view(self.x).data, <node *> view(self.b).data

    cdef merge(self, stiffness, mass):
        """Put both on one pattern, with a diagonal. The pages that are left over take no memory."""
        cdef level *l = &self.data
        cdef entries a = entries_of((stiffness.indptr, stiffness.indices, stiffness.data), float)
        cdef entries m = entries_of((mass.indptr, mass.indices, mass.data), float)
        most = stiffness.nnz + mass.nnz + l.size + 1
        arrays = [np.zeros(size, np.intc) for size in (l.size + 1, l.size, most)]
        arrays += [np.zeros(most), np.zeros(most)]
        cdef int *starts = indices(arrays[0])
        cdef int *diagonal = indices(arrays[1])
        cdef int *columns = indices(arrays[2])
        cdef double *a_values = view(arrays[3]).data
        cdef double *m_values = view(arrays[4]).data
        cdef int count = 0, i, j, p, q, own
        l.lumped, l.reach = True, 0
        for i in range(l.size):
            p, q, own = a.starts[i], m.starts[i], i
            while True:
                j = min(own, next_column(a, i, p, l.width), next_column(m, i, q, l.width))
                if j == l.width:
                    break
                if j == next_column(a, i, p, l.width):
                    a_values[count], p = (<double *> a.values)[p], p + 1
                if j == next_column(m, i, q, l.width):
                    m_values[count], q = (<double *> m.values)[q], q + 1
                if j == i:
                    diagonal[i], own = count, l.width
                elif m_values[count] != 0:
                    l.lumped = False
                elif a_values[count] == 0:
                    continue
                if j < l.size:
                    l.reach = max(l.reach, abs(j - i))
                columns[count], count = j, count + 1
            starts[i + 1] = count
        l.starts, l.diagonal, l.columns, l.a, l.m = starts, diagonal, columns, a_values, m_values
        return arrays

    cdef level *below(self, Level coarse, int stages) except NULL:
        if not stages & C_TRANSFER:
            return &self.data
        if coarse is None or coarse.finer != self.data.size:
            raise ValueError("that is not the coarser level")
        return &coarse.data

    def descend(self, Level coarse, shifts, int stages):
        descend(&self.data, self.below(coarse, stages), in_lanes(shifts), stages)

    def ascend(self, Level coarse, shifts, int stages):
        ascend(&self.data, self.below(coarse, stages), in_lanes(shifts), stages)

    cdef rows some_rows(self, v, places) except *:
        if not 0 < len(v) <= C_LANES or len(places) != self.data.size:
            raise ValueError(f"expected 1 to {LANES} rows, and a place for each unknown")
        return view(v, -1, 2 * <Py_ssize_t> self.data.size, True)

    def load(self, v, places):
        load_lanes(&self.data, self.some_rows(v, places), indices(places))

    def store(self, v, places, scales):
        store_lanes(&self.data, self.some_rows(v, places), indices(places), in_lanes(scales))


cdef inline int next_column(entries matrix, int i, int k, int otherwise) noexcept:
    return matrix.columns[k] if k < matrix.starts[i + 1] else otherwise


cdef entries entries_of(arrays, dtype) except *:
    return entries(indices(arrays[0]), indices(arrays[1]), address(arrays[2], dtype))


cdef triangle(matrix, bint upper):
    """The starts, columns and single values of the own columns after the diagonal; or else of the
    ghosts' columns and then those before the diagonal."""
    cdef int size = matrix.shape[0], count = 0, i, k
    cdef entries whole = entries_of((matrix.indptr, matrix.indices, matrix.data), float)
    arrays = np.zeros(size + 1, np.intc), np.empty(matrix.nnz, np.intc), np.empty(matrix.nnz, "f")
    cdef int *starts = indices(arrays[0])
    cdef int *columns = indices(arrays[1])
    cdef float *values = <float *> address(arrays[2], "f")
    for i in range(size):
        for k in range(whole.starts[i], whole.starts[i + 1]):
            columns[count], values[count] = whole.columns[k], (<double *> whole.values)[k]
            count += whole.columns[k] != i and (i < whole.columns[k] < size) == upper
        starts[i + 1] = count
    return arrays[0], arrays[1][:count].copy(), arrays[2][:count].copy()


cdef class MassSweeps:
    """For the own rows of a `matrix` with a unit diagonal, on ROWS right sides; see mass.h."""
    cdef mass data
    cdef object arrays
    cdef readonly object r, y, t

    def __init__(self, matrix, places, scales):
        cdef mass *m = &self.data
        m.size, m.width = matrix.shape
        whole = matrix.indptr, matrix.indices, matrix.data
        lower, upper = triangle(matrix, False), triangle(matrix, True)
        m.whole, m.lower = entries_of(whole, float), entries_of(lower, "f")
        m.upper = entries_of(upper, "f")
        m.places, m.scales = indices(places), view(scales, 1, len(places)).data
        b, x = aligned_zeros((m.size, C_ROWS)), aligned_zeros((m.width, C_ROWS))
        self.r, self.y = aligned_zeros((2, m.size, C_ROWS), "f")
        self.t = aligned_zeros((m.width, C_ROWS), "f")
        m.b, m.x = address(b, float), address(x, float)
        m.r, m.y, m.t = address(self.r, "f"), address(self.y, "f"), address(self.t, "f")
        self.arrays = whole, lower, upper, places, scales, b, x

    cdef rows some_rows(self, v) except *:
        if not 0 < len(v) <= C_ROWS:
            raise ValueError(f"expected 1 to {ROWS} rows")
        return view(v, -1, self.data.size, True)

    def load(self, v):
        largest = np.empty(C_ROWS)
        load_right_sides(&self.data, self.some_rows(v), view(largest).data)
        return largest

    def residual(self, units, bint from_zero):
        take_residual(&self.data, view(units, 1, C_ROWS).data, from_zero)

    def up(self):
        sweep_up(&self.data)

    def down(self, float length, bint from_zero):
        sweep_down(&self.data, length, from_zero)

    def correct(self, units, bint from_zero):
        add_correction(&self.data, view(units, 1, C_ROWS).data, from_zero)

    def store(self, v):
        store_solutions(&self.data, self.some_rows(v))


def breadth_first(matrix):
    """An order of the rows that keeps neighbours close (Cuthill and McKee's): each connected piece
    is walked twice, the second time from where the first walk ended. Further columns are ignored."""
    cdef int size = matrix.shape[0], done = 0, end = 0, first, walk, start, head, j, k
    result, marks = np.empty(size, np.intc), np.zeros(size, np.intc)
    cdef int *starts = indices(matrix.indptr)
    cdef int *columns = indices(matrix.indices)
    cdef int *order = indices(result)
    cdef int *walks = indices(marks)
    for first in range(size):
        while walks[first] < 2:
            start = first
            for walk in range(walks[first] + 1, 3):
                order[done], walks[start], head, end = start, walk, done, done + 1
                while head < end:
                    for k in range(starts[order[head]], starts[order[head] + 1]):
                        j = columns[k]
                        if j < size and walks[j] < walk:
                            order[end], walks[j], end = j, walk, end + 1
                    head += 1
                start = order[end - 1]
            done = end
    return result


def renumbered(matrix, order, places):
    """The starts, sorted columns and values of the rows `order`, with column j at `places[j]`."""
    cdef entries old = entries_of((matrix.indptr, matrix.indices, matrix.data), float)
    cdef Py_ssize_t total = np.diff(matrix.indptr)[order].sum()
    arrays = np.zeros(len(order) + 1, np.intc), np.empty(total, np.intc), np.empty(total)
    cdef int *starts = indices(arrays[0])
    cdef int *columns = indices(arrays[1])
    cdef double *values = <double *> address(arrays[2], float)
    cdef int *chosen = indices(order)
    cdef int *place = indices(places)
    cdef int count = 0, i, k, p, column
    if len(places) != matrix.shape[1]:
        raise ValueError("expected a place for each column")
    for i in range(len(order)):
        for k in range(old.starts[chosen[i]], old.starts[chosen[i] + 1]):
            column, p = place[old.columns[k]], count
            while p > starts[i] and columns[p - 1] > column:
                columns[p], values[p], p = columns[p - 1], values[p - 1], p - 1
            columns[p], values[p], count = column, (<double *> old.values)[k], count + 1
        starts[i + 1] = count
    return arrays


def fill(symmetric, found=None):
    """Count the entries left of the diagonal in each row of a symmetric pattern's Cholesky factor,
    by walking its elimination tree. Their columns go to `found`, row after row."""
    cdef int size = symmetric.shape[0], i, j, k
    cdef Py_ssize_t total = 0, room = 0 if found is None else len(found)
    tree, result = np.full((2, size), -1, np.intc), np.zeros(size, np.intc)
    cdef int *starts = indices(symmetric.indptr)
    cdef int *columns = indices(symmetric.indices)
    cdef int *parent = indices(tree)
    cdef int *seen = parent + size
    cdef int *counts = indices(result)
    cdef int *listed = indices(found) if room else NULL
    for i in range(size):
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            while j < i and seen[j] != i:
                if total < room:
                    listed[total] = j
                seen[j], counts[i], total = i, counts[i] + 1, total + 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
    return result


cdef class Factors:
    """L D U of `lanes` complex matrices, on L's structure by rows and by columns; see factors.h."""
    cdef factors data
    cdef object arrays

    def __init__(self, structure, int lanes, bint symmetric):
        if lanes not in (1, 2, 4, 8):
            raise ValueError("expected 1, 2, 4 or 8 lanes")
        size, entries = len(structure[0]) - 1, len(structure[1])
        values = aligned_zeros((size + entries * (1 if symmetric else 2), 2 * lanes))
        self.arrays, self.data.size, self.data.lanes = (structure, values), size, lanes
        self.data.by_row = pattern(indices(structure[0]), indices(structure[1]))
        self.data.by_column = pattern(indices(structure[2]), indices(structure[3]))
        self.data.inverse = view(values).data
        self.data.lower = view(values[size:]).data
        self.data.upper = view(values[len(values) - entries :]).data if entries else self.data.lower

    def compute(self, starts, columns, sides, work):
        """`sides` hold the lower triangles of A and, unless it is symmetric, of Aᵀ."""
        ends = np.empty(self.data.size, np.intc)
        cdef Py_ssize_t values = 2 * self.data.lanes * len(columns)
        factor(
            &self.data, pattern(indices(starts), indices(columns)), flat(sides[0], values, False),
            flat(sides[len(sides) - 1], values, False), self.workspace(work), indices(ends),
        )

    def solve(self, v, order, bint conjugate, work):
        solve_factored(
            &self.data, view(v, self.data.lanes, -1, True), indices(order), -1 if conjugate else 1,
            self.workspace(work),
        )

    cdef double *workspace(self, work) except NULL:
        return flat(work, 4 * C_LANES * <Py_ssize_t> self.data.size, True)
