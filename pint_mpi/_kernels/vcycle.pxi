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
        const int *middles
        const int *columns
        const int *p_starts
        const int *p_columns
        const double *a
        const double *m
        const double *diagonals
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
        merged = self.merge(stiffness, mass)
        diagonals = np.stack([stiffness.diagonal(), mass.diagonal()], axis=1)
        if l.pattern == LUMPED:
            merged = self.regular() or merged[:-1]
        self.arrays, self.finer = (merged, diagonals, p), -1
        l.diagonals = view(diagonals, l.size, 2).data
        if p is not None:
            if p.shape[1] != l.width:
                raise ValueError("the interpolation does not fit the level")
            l.p_starts, l.p_columns, l.p = indices(p.indptr), indices(p.indices), view(p.data).data
            self.finer = p.shape[0]
        self.x, self.b = aligned_zeros((2, l.width + 1, 2 * C_LANES))[:, :-1]
        l.x, l.b = <node *> view(self.x).data, <node *> view(self.b).data

    cdef merge(self, stiffness, mass):
        """Put both on one pattern. The pages that are left over take no memory."""
        cdef level *l = &self.data
        cdef entries a = entries_of((stiffness.indptr, stiffness.indices, stiffness.data), float)
        cdef entries m = entries_of((mass.indptr, mass.indices, mass.data), float)
        most = stiffness.nnz + mass.nnz + 1
        arrays = [np.zeros(size, np.intc) for size in (l.size + 1, l.size, most)]
        arrays += [np.zeros(most), np.zeros(most)]
        cdef int *starts = indices(arrays[0])
        cdef int *middles = indices(arrays[1])
        cdef int *columns = indices(arrays[2])
        cdef double *a_values = view(arrays[3]).data
        cdef double *m_values = view(arrays[4]).data
        cdef int count = 0, i, j, p, q
        cdef double a_value, m_value
        l.pattern, l.reach = LUMPED, 0
        for i in range(l.size):
            p, q, middles[i] = a.starts[i], m.starts[i], count
            while True:
                j = min(next_column(a, i, p, l.width), next_column(m, i, q, l.width))
                if j == l.width:
                    break
                a_value = m_value = 0
                if j == next_column(a, i, p, l.width):
                    a_value, p = (<double *> a.values)[p], p + 1
                if j == next_column(m, i, q, l.width):
                    m_value, q = (<double *> m.values)[q], q + 1
                if j == i or a_value == m_value == 0:
                    continue
                columns[count], a_values[count] = j, a_value
                if m_value != 0:
                    m_values[count], l.pattern = m_value, CONSISTENT
                if j < l.size:
                    l.reach = max(l.reach, abs(j - i))
                middles[i] += j < i
                count += 1
            starts[i + 1] = count
        l.starts, l.middles, l.columns, l.a, l.m = starts, middles, columns, a_values, m_values
        return arrays

    cdef regular(self):
        """Give all the rows one shape, if they are short enough. A ghost may stand on either side,
        and an entry that is missing takes the row of zeros after the ghosts."""
        cdef level *l = &self.data
        cdef int side = FEWEST_A_SIDE, i, k, left, right, place
        for i in range(l.size):
            left, right = l.middles[i] - l.starts[i], 0
            for k in range(l.middles[i], l.starts[i + 1]):
                right += l.columns[k] < l.size
            side = max(side, left, right, (l.starts[i + 1] - l.starts[i] + 1) // 2)
        if side > MOST_A_SIDE:
            return None
        arrays = np.full((l.size, 2 * side), l.width, np.intc), np.zeros((l.size, 2 * side))
        cdef int *columns = indices(arrays[0])
        cdef double *values = <double *> address(arrays[1], float)
        l.pattern = side
        for i in range(l.size):
            for k in range(l.starts[i], l.starts[i + 1]):
                place = (side + k - l.middles[i]) % (2 * side)
                columns[place], values[place] = l.columns[k], l.a[k]
            columns += 2 * side
            values += 2 * side
        l.columns, l.a = indices(arrays[0]), <double *> address(arrays[1], float)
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
