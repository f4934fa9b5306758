# Updates of whole vectors; see vectors.h.

cdef extern from "vectors.h":
    double step_along(double *, double *, const double *, const double *, double, Py_ssize_t)
    void combine(double *, double, const double *, double, Py_ssize_t)
    void fold_layers(rows, rows, Py_ssize_t, int)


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


def add_to_columns(v, columns, values):
    """v[:, columns] += values, in a sixth of NumPy's time."""
    cdef rows target = view(v, -1, -1, True), source = view(values, len(v), len(columns))
    cdef int *places = indices(columns)
    cdef Py_ssize_t n, k
    if len(columns) and not 0 <= columns.min() <= columns.max() < target.width:
        raise IndexError("no such column")
    for n in range(target.count):
        for k in range(source.width):
            target.data[n * target.stride + places[k]] += source.data[n * source.stride + k]


def fold(nodes, folded, Py_ssize_t length, bint back=False):
    """Between rows of `length` layers and the sums and differences of mirrored ones."""
    cdef rows x = view(nodes, -1, -1, True)
    if length < 1 or x.width % length:
        raise ValueError("a row must be a whole number of layers")
    fold_layers(x, view(folded, x.count, x.width, True), length, back)
