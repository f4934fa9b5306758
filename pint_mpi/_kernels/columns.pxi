# Loops down the columns of a slab; see columns.h.

cdef extern from "columns.h":
    const int C_STRIP "STRIP"
    double cyclic_recurrence(rows, rows, rows)
    void solve_tridiagonal(rows, rows, double, rows, double *)
    double largest_zigzag(rows)
    void tally_columns(rows, rows)

STRIP = C_STRIP


def recur(v, out, coefficients):
    """Run each column's α-cyclic recurrence (see columns.h) into `out`, and return |out|²."""
    cdef rows x = view(v)
    return cyclic_recurrence(x, view(out, x.count, x.width, True), view(coefficients, 4, x.width))


def tridiagonal(v, coefficients, double gap, scratch):
    """Solve each column's tridiagonal system (see columns.h) in place."""
    cdef rows x = view(v, -1, -1, True)
    state = np.empty(2 * x.width)
    solve_tridiagonal(
        x, view(coefficients, 3, x.width), gap, view(scratch, x.count, x.width, True),
        view(state).data,
    )


def zigzag(v):
    """A column's largest move three times running, to and fro."""
    return largest_zigzag(view(v))


def tally(v):
    """Each column's least and greatest entry, sum, and sum of squares. Only the sums show a NaN."""
    found = np.zeros((4, v.shape[1]))
    found[0], found[1] = np.inf, -np.inf
    tally_columns(view(v), view(found))
    return found
