# FFTs in time; see fourier.h.

cdef extern from "fourier.h":
    const int C_LARGEST_RADIX "LARGEST_RADIX"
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
    double transform_columns(fourier *, double **, double **, Py_ssize_t, const double *, int, int)

LARGEST_RADIX = C_LARGEST_RADIX

cdef enum:
    FEW_STRIPS = 4


cdef const double *table(values, Py_ssize_t size) except? NULL:
    if values is None:
        return NULL
    return view(values, 1, 2 * size).data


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
        size = 16 * C_LANES * <Py_ssize_t> f.room
        # A long transform gets more of the cache, or it would take too little of each row at a time.
        f.strips = max(cache_bytes // 2 // size, min(2 * cache_bytes // size, FEW_STRIPS), 1)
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
        return transform_columns(&self.data, times, waves, columns, scales, back, there)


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
