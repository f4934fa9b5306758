# The loops of the time-line cycle; see lines.h.

cdef extern from "lines.h":
    const int SCRATCH_LINES
    ctypedef struct sparse:
        const int *starts
        const int *columns
        const double *values
    ctypedef struct equations:
        Py_ssize_t steps, length
        double theta, terminal
        sparse mass, stiffness, transpose, seen, acting, sensors
        const double *diagonals
        const double *roots
        const double *effort
        const double *damped
        const double *forces
        double *scratch
    void relax_lines(const equations *, const int *, int, double *, const double *, int)
    void residuals(const equations *, const int *, int, const double *, const double *, double *)
    void restrict_lines(const equations *, sparse, int, const double *, const double *, double *)
    void interpolate_lines(sparse, int, const double *, double *, Py_ssize_t)
    void line_squares(const equations *, int, const double *, const double *, double *)


cdef double *start(array, tuple shape) except? NULL:
    """Of a contiguous array of doubles, with at least that many rows of just that shape."""
    if array is None:
        return NULL
    if array.shape[1:] != shape[1:] or len(array) < shape[0] or not array.flags.c_contiguous:
        raise ValueError(f"expected a contiguous array of shape {shape}, not {array.shape}")
    return <double *> address(array, float)


cdef sparse rows_of(matrix, tuple shape) except *:
    """The caller keeps the matrix alive."""
    if matrix.shape != shape:
        raise ValueError(f"expected a matrix of shape {shape}, not {matrix.shape}")
    return sparse(indices(matrix.indptr), indices(matrix.indices), start(matrix.data, (0,)))


def independent_groups(pattern, chosen):
    """The nodes, nearly in their order, in rows of LANES that share no entry. −1 fills a row."""
    node_groups, node_lanes = np.full(pattern.shape[1], -1, np.intc), np.empty(len(chosen), np.intc)
    filled, barred = np.zeros(len(chosen) + 1, np.intc), np.full(len(chosen) + 1, -1, np.intc)
    cdef int *starts = indices(pattern.indptr)
    cdef int *columns = indices(pattern.indices)
    cdef int *nodes = indices(chosen)
    cdef int *group_of = indices(node_groups)
    cdef int *lanes = indices(node_lanes)
    cdef int *sizes = indices(filled)
    cdef int *barred_for = indices(barred)
    cdef int k, i, entry, group, oldest = 0, count = 0
    for k in range(len(chosen)):
        i = nodes[k]
        for entry in range(starts[i], starts[i + 1]):
            if group_of[columns[entry]] >= 0:
                barred_for[group_of[columns[entry]]] = i
        while sizes[oldest] == C_LANES or oldest < count - 64:
            oldest += 1
        group = oldest
        while sizes[group] == C_LANES or barred_for[group] == i:
            group += 1
        group_of[i], lanes[k] = group, sizes[group]
        sizes[group] += 1
        count = max(count, group + 1)
    groups = np.full((count, C_LANES), -1, np.intc)
    groups[node_groups[chosen], node_lanes] = chosen
    return groups


cdef class Equations:
    """One level's rows for `size` own nodes, which reach `width` nodes in all.

    `matrices` are M, τA, τAᵀ, τQ and D's steady part. Vectors have the shape (nodes, 2, length).
    """

    cdef equations c
    cdef int size, width
    cdef object kept, groups, damped
    cdef readonly object diagonals, roots, effort

    def __init__(self, steps, theta, terminal, matrices, sensors, forces, groups):
        self.size, self.width = shape = matrices[0].shape
        self.c.steps, self.c.length = steps, -(-steps // C_LANES) * C_LANES
        self.c.theta, self.c.terminal = theta, terminal
        mass, stiffness, transpose, seen, acting = matrices
        self.c.mass, self.c.stiffness = rows_of(mass, shape), rows_of(stiffness, shape)
        self.c.seen, self.c.acting = rows_of(seen, shape), rows_of(acting, shape)
        self.c.transpose = rows_of(transpose, shape)
        self.c.sensors = rows_of(sensors, (self.size, len(forces)))
        self.c.forces = start(forces, (0, self.c.length))
        diagonals = np.stack([each.diagonal() for each in (mass, stiffness, seen, acting)], axis=1)
        scratch = aligned_zeros(SCRATCH_LINES * (self.c.length + C_LANES))
        self.c.diagonals, self.c.scratch = start(diagonals, (self.size, 4)), start(scratch, (0,))
        self.kept, self.groups = (matrices, sensors, forces, scratch), groups.ravel()
        self.diagonals = diagonals

    def set_roots(self, roots):
        """Of the weight: a line for each node that is reached."""
        self.c.roots, self.roots = start(roots, (self.width, self.c.length)), roots

    def set_effort(self, effort):
        """A line for each own node: a diagonal D, in place of the steady one."""
        self.c.effort, self.effort = start(effort, (self.size, self.c.length)), effort

    def set_damped(self, damped):
        """A vector: the diagonals of τQ_n and of D that the smoother is to take."""
        self.c.damped, self.damped = self.lines(damped, self.size), damped

    cdef double *lines(self, vector, int nodes) except? NULL:
        return start(vector, (nodes, 2, self.c.length))

    def relax(self, x, b, bint backward):
        relax_lines(
            &self.c, indices(self.groups), len(self.groups) // C_LANES,
            self.lines(x, self.width), self.lines(b, self.size), backward,
        )

    def residual(self, x, b, out, nodes=None):
        """out = b − K x, or K x if b is None: at the own nodes, or at those listed."""
        cdef int count = self.size if nodes is None else len(nodes)
        cdef const int *listed = NULL
        if nodes is not None:
            listed = indices(nodes)
        residuals(
            &self.c, listed, count,
            self.lines(x, self.width), self.lines(b, self.size), self.lines(out, count),
        )

    def restrict(self, p, x, b, coarse):
        """coarse += Pᵀ (b − K x)."""
        restrict_lines(
            &self.c, rows_of(p, (self.size, len(coarse))), self.size,
            self.lines(x, self.width), self.lines(b, self.size), self.lines(coarse, 0),
        )

    def interpolate(self, p, coarse, x):
        """x += P coarse."""
        interpolate_lines(
            rows_of(p, (self.size, len(coarse))), self.size,
            self.lines(coarse, 0), self.lines(x, self.size), 2 * self.c.length,
        )

    def squares(self, x, weights):
        """Over the own nodes: the sums of y² and of q² with those weights, and about qᵀD q."""
        sums = np.zeros(3)
        line_squares(
            &self.c, self.size, self.lines(x, self.size), start(weights, (self.size,)),
            start(sums, (3,)),
        )
        return sums
