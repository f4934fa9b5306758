# A level of the V-cycle; see vcycle.h.

cdef extern from "vcycle.h":
    enum:
        C_FIRST_SWEEP "FIRST_SWEEP"
        C_SECOND_SWEEP "SECOND_SWEEP"
        C_TRANSFER "TRANSFER"
        CONSISTENT, LUMPED, FEWEST_A_SIDE, MOST_A_SIDE
    ctypedef struct factor_of_lanes:
        pass
    ctypedef struct level:
        int size, width, reach, pattern
        const int *starts
        const int *diagonal
        const int *columns
        const int *p_starts
        const int *p_columns
        const double *a
        const double *m
        const double *masses
        const double *p
        node *x
        node *b
    void descend(const level *, const level *, const factor_of_lanes *, int)
    void ascend(const level *, const level *, const factor_of_lanes *, int)
    void load_lanes(const level *, rows, const int *)
    void store_lanes(const level *, rows, const int *, const factor_of_lanes *)

FIRST_SWEEP, SECOND_SWEEP, TRANSFER = C_FIRST_SWEEP, C_SECOND_SWEEP, C_TRANSFER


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
        merged, masses = self.merge(stiffness, mass), mass.diagonal()
        if l.pattern == LUMPED:
            merged = self.regular() or merged[:-1]
        self.arrays, self.finer = (merged, masses, p), -1
        l.masses = view(masses, 1, l.size).data
        if p is not None:
            if p.shape[1] != l.width:
                raise ValueError("the interpolation does not fit the level")
            l.p_starts, l.p_columns, l.p = indices(p.indptr), indices(p.indices), view(p.data).data
            self.finer = p.shape[0]
        self.x, self.b = aligned_zeros((2, l.width + 1, 2 * C_LANES))[:, :-1]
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
        l.pattern, l.reach = LUMPED, 0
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
                    l.pattern = CONSISTENT
                elif a_values[count] == 0:
                    continue
                if j < l.size:
                    l.reach = max(l.reach, abs(j - i))
                columns[count], count = j, count + 1
            starts[i + 1] = count
        l.starts, l.diagonal, l.columns, l.a, l.m = starts, diagonal, columns, a_values, m_values
        return arrays

    cdef regular(self):
        """Give all the rows one shape, if they nearly have it. A ghost may stand on either side, and
        an entry that is missing takes the row of zeros after the ghosts."""
        cdef level *l = &self.data
        cdef int side = FEWEST_A_SIDE, i, k, before, after
        cdef Py_ssize_t own, place
        for i in range(l.size):
            after = 0
            for k in range(l.diagonal[i] + 1, l.starts[i + 1]):
                after += l.columns[k] < l.size
            before = l.diagonal[i] - l.starts[i]
            side = max(side, before, after, (l.starts[i + 1] - l.starts[i]) // 2)
        if side > MOST_A_SIDE:
            return None
        shape = l.size, 2 * side + 1
        arrays = np.full(shape, l.width, np.intc), np.zeros(shape)
        cdef int *columns = indices(arrays[0])
        cdef double *values = <double *> address(arrays[1], float)
        for i in range(l.size):
            own = (2 * side + 1) * <Py_ssize_t> i + side
            for k in range(l.starts[i], l.starts[i + 1]):
                place = own + k - l.diagonal[i]
                if place > own + side:
                    place -= 2 * side + 1
                columns[place], values[place] = l.columns[k], l.a[k]
        l.pattern, l.columns, l.a = side, columns, values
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
