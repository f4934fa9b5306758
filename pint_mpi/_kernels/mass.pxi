# The iteration for a consistent mass; see mass.h.

cdef extern from "mass.h":
    const int C_ROWS "ROWS"
    ctypedef struct doubles:
        pass
    ctypedef struct singles:
        pass
    ctypedef struct mass:
        int size, width
        const int *places
        const double *scales
        entries whole, lower, upper
        doubles *b
        doubles *x
        singles *r
        singles *y
        singles *t
    void load_right_sides(const mass *, rows, double *)
    void take_residual(const mass *, const double *, int)
    void sweep_up(const mass *)
    void sweep_down(const mass *, float, int)
    void add_correction(const mass *, const double *, int)
    void store_solutions(const mass *, rows)

ROWS = C_ROWS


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
        m.b, m.x = <doubles *> address(b, float), <doubles *> address(x, float)
        m.r, m.y = <singles *> address(self.r, "f"), <singles *> address(self.y, "f")
        m.t = <singles *> address(self.t, "f")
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
