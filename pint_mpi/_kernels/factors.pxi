# Sparse factors of several complex matrices at once; see factors.h.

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
        size, count = len(structure[0]) - 1, len(structure[1])
        values = aligned_zeros((size + count * (1 if symmetric else 2), 2 * lanes))
        self.arrays, self.data.size, self.data.lanes = (structure, values), size, lanes
        self.data.by_row = pattern(indices(structure[0]), indices(structure[1]))
        self.data.by_column = pattern(indices(structure[2]), indices(structure[3]))
        self.data.inverse = view(values).data
        self.data.lower = view(values[size:]).data
        self.data.upper = view(values[len(values) - count :]).data if count else self.data.lower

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
