# Sums of Kronecker products; see sums.h.

cdef extern from "sums.h":
    const int C_STEPS "STEPS"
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
        Py_ssize_t behind, ahead
    double sum_terms(const term *, int, rows, rows, const double *)
    int share_a_matrix(const term *, const term *)
    Py_ssize_t ring_length(const term *)

cdef enum:
    MOST_TERMS = 8
    HEAD_START = 32  # a stencil reads no column that was written only just before


cdef class Matrix:
    """The identity, 1, 3, 5 or 7 diagonals, or compressed rows; see sums.h. Indices are int32."""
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
    cdef Py_ssize_t scratches[MOST_TERMS]
    cdef int count
    cdef Py_ssize_t height, room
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
            t.space, self.widths[k] = space.data, space.width
            self.carries[k] = self.gram[k] or t.before != 0 or t.feedback != 0
            if space.data.diagonals > 1:
                t.behind, t.ahead = lines(space.reach), lines(space.reach) + HEAD_START
                self.scratches[k] = C_STEPS * (ring_length(t) + C_LANES)
            elif space.data.starts:
                self.scratches[k] = C_STEPS * lines(space.width + 1)
            self.room += (self.carries[k] + self.gram[k]) * lines(space.width) + self.scratches[k]

    def __call__(self, vectors, out=None, against=None, carries=None, beyond=None, weights=None):
        """Return the sum's dot product with `against`, or with itself, and store it in any `out`.

        A vector that is None counts as zero. `weights` scale the columns of the product with itself.
        """
        cdef rows target, other
        cdef term present[MOST_TERMS]
        cdef term *t = present
        cdef Py_ssize_t steps = -1 if out is None else len(out)
        cdef double *free = scratch_rows(self.room + 1)
        for k in range(self.count):
            if vectors[k] is None:
                continue
            t[0] = self.terms[k]
            t.v = view(vectors[k], steps, self.widths[k])
            steps = t.v.count
            if self.carries[k]:
                t.carry = free
                free = load(free, t.v.width, None if carries is None else carries[k])
            if self.scratches[k] and not has_a_twin(present, t):
                t.scratch = free
                free += self.scratches[k]
            if self.gram[k]:
                t.beyond = free
                free = load(free, t.v.width, beyond)
            t += 1
        if out is None:
            target = rows(NULL, steps, self.height, 0)
        else:
            target = view(out, steps, self.height, True)
        other = rows(NULL, 0, 0, 0) if against is None else view(against, steps, self.height)
        cdef double *scales = NULL
        if weights is not None:
            scales = view(weights, 1, self.height).data
        return sum_terms(present, t - &present[0], target, other, scales)


cdef bint has_a_twin(const term *earlier, const term *t):
    """Whether a term before it has the same compressed rows."""
    while not share_a_matrix(earlier, t):
        earlier += 1
    return t.space.starts != NULL and earlier < t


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
