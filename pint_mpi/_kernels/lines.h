/* The loops of the time-line cycle, on the symmetric system

       [ H   Eᵀ ] [ y ]        E = B₁ ⊗ M + τ B_θ ⊗ A
       [ E  −D  ] [ q ]        H = τ B_θᵀ Q_n B_θ, and β Q at the last step

   A vector has two lines for each node, y's and q's, or the first equation's and the second's.
   A line holds all the steps, and then zeros up to `length`, a multiple of LANES. Sums over
   neighbours run along the lines. The recurrences in time run across a group of nodes. */
#pragma once
#include "lanes.h"

#define SCRATCH_LINES 56 /* of length + LANES doubles */

#define AT(pointer) (*(lanes *)(pointer))

typedef struct {
    const int *starts, *columns;
    const double *values;
} sparse;

typedef struct {
    ptrdiff_t steps, length;
    double theta, terminal;            /* β/τ */
    sparse mass, stiffness, transpose; /* M, τA and τAᵀ */
    sparse seen, acting, sensors;      /* τQ, D's steady part, and what spreads the `forces` */
    const double *diagonals;           /* of M, τA, τQ and D's steady part, for each node */
    const double *roots;               /* any weight's root, a line a node */
    const double *effort;              /* any diagonal part of D, a line a node */
    const double *damped;              /* any diagonals of τQ_n and D for the smoother alone */
    const double *forces;              /* a line a sensor */
    double *scratch;                   /* zero at first */
} equations;

INLINE double *scratch_line(const equations *e, int k) {
    return e->scratch + k * (e->length + LANES);
}

/* out = Σ_j a_ij x_j, plus out itself if `adds`. The lines x_j lie `pitch` apart. */
INLINE void sum_lines(double *out, sparse a, int i, const double *x, ptrdiff_t pitch,
                      ptrdiff_t length, int adds) {
    const int first = a.starts[i], stop = a.starts[i + 1];
    ptrdiff_t n = 0;
    SHORT for (; n + 4 * LANES <= length; n += 4 * LANES) {
        lanes sums[4] = {{0}};
        for (int k = 0; adds && k < 4; k++) sums[k] = AT(out + n + k * LANES);
        SHORT for (int entry = first; entry < stop; entry++) {
            const double *line = x + a.columns[entry] * pitch + n;
            for (int k = 0; k < 4; k++) sums[k] += a.values[entry] * AT(line + k * LANES);
        }
        for (int k = 0; k < 4; k++) AT(out + n + k * LANES) = sums[k];
    }
    SHORT for (; n < length; n += LANES) {
        lanes sum = {0};
        if (adds) sum = AT(out + n);
        SHORT for (int entry = first; entry < stop; entry++)
            sum += a.values[entry] * AT(x + a.columns[entry] * pitch + n);
        AT(out + n) = sum;
    }
}

/* out = τ Q_n ȳ_n at node i. Returns τ Q y_N there. */
INLINE double observe(const equations *e, int i, const double *x, double *out) {
    const ptrdiff_t length = e->length, last = e->steps - 1;
    const double now = e->theta, before = 1 - now;
    double *sum = scratch_line(e, 6), final = 0;
    if (!e->roots) {
        sum_lines(sum, e->seen, i, x, 2 * length, length, 0);
        lanes previous = {0};
        SHORT for (ptrdiff_t n = 0; n < length; previous = AT(sum + n), n += LANES)
            AT(out + n) = now * AT(sum + n) + before * earlier(previous, AT(sum + n));
        if (e->steps < length) out[e->steps] = 0;
        return sum[last];
    }
    memset(out, 0, length * sizeof(double));
    for (int entry = e->seen.starts[i]; entry < e->seen.starts[i + 1]; entry++) {
        const double value = e->seen.values[entry], *y = x + e->seen.columns[entry] * 2 * length;
        const double *root = e->roots + e->seen.columns[entry] * length;
        lanes previous = {0};
        SHORT for (ptrdiff_t n = 0; n < length; previous = AT(y + n), n += LANES) {
            const lanes mean = now * AT(y + n) + before * earlier(previous, AT(y + n));
            AT(out + n) += value * AT(root + n) * mean;
        }
        final += value * y[last];
    }
    for (ptrdiff_t n = 0; n < length; n += LANES) AT(out + n) *= AT(e->roots + i * length + n);
    return final;
}

/* Ask for what node i is likely to find outside the cache; the hardware does not foresee it. */
INLINE void foresee(const equations *e, int i, const double *x, const double *b, int backward) {
    const ptrdiff_t length = e->length, some = length < 128 ? length : 128;
    const int first = e->stiffness.starts[i], stop = e->stiffness.starts[i + 1];
    const int farthest = first < stop ? e->stiffness.columns[backward ? first : stop - 1] : i;
    SHORT for (ptrdiff_t n = 0; n < some; n += LANES) {
        for (int line = 0; line < 2; line++) {
            __builtin_prefetch(x + (2 * farthest + line) * length + n, 0, 2);
            __builtin_prefetch(b + (2 * i + line) * length + n, 0, 2);
        }
        if (e->effort) __builtin_prefetch(e->effort + i * length + n, 0, 2);
    }
}

/* out = b − K x at node i, or K x if there is no b. `out` and `b` are that node's two lines. */
INLINE void node_residual(const equations *e, int i, const double *x, const double *b,
                          double *out) {
    const ptrdiff_t length = e->length, pitch = 2 * length;
    const double now = e->theta, before = 1 - now, *q = x + length;
    double *my = scratch_line(e, 0), *ay = scratch_line(e, 1), *dq = scratch_line(e, 2);
    double *mq = scratch_line(e, 3), *aq = scratch_line(e, 4), *rest = scratch_line(e, 5);
    double final = 0;
    if (e->seen.starts[i] < e->seen.starts[i + 1]) {
        final = e->terminal * observe(e, i, x, aq);
        sum_lines(aq, e->transpose, i, q, pitch, length, 1);
    } else {
        sum_lines(aq, e->transpose, i, q, pitch, length, 0);
    }
    sum_lines(mq, e->mass, i, q, pitch, length, 0);
    sum_lines(ay, e->stiffness, i, x, pitch, length, 0);
    sum_lines(my, e->mass, i, x, pitch, length, 0);
    if (e->effort)
        SHORT for (ptrdiff_t n = 0; n < length; n += LANES)
            AT(dq + n) = AT(e->effort + i * length + n) * AT(q + i * pitch + n);
    else
        sum_lines(dq, e->acting, i, q, pitch, length, 0);
    const int is_sensed = e->sensors.starts[i] < e->sensors.starts[i + 1];
    if (is_sensed) sum_lines(rest, e->sensors, i, e->forces, length, length, 0);
    lanes past = {0}, future = before * AT(aq) - AT(mq);
    SHORT for (ptrdiff_t n = 0; n < length; n += LANES) {
        const lanes lasting = before * AT(ay + n) - AT(my + n);
        const lanes coming = before * AT(aq + n + LANES) - AT(mq + n + LANES);
        lanes state = AT(my + n) + now * AT(ay + n) + earlier(past, lasting) - AT(dq + n);
        lanes adjoint = AT(mq + n) + now * AT(aq + n) + later(future, coming);
        past = lasting, future = coming;
        if (is_sensed) adjoint += AT(rest + n);
        if (b) adjoint = AT(b + n) - adjoint, state = AT(b + length + n) - state;
        AT(out + n) = adjoint, AT(out + length + n) = state;
    }
    if (final) out[e->steps - 1] += b ? -final : final;
    if (e->steps < length) out[length + e->steps] = 0;
}

/* out[k] = step n + k of the lines `which`, one in each lane. */
INLINE void across(lanes *out, const double *lines, const int *which, ptrdiff_t pitch, ptrdiff_t n) {
    for (int lane = 0; lane < LANES; lane++) out[lane] = AT(lines + which[lane] * pitch + n);
    transpose(out);
}

/* Solves for all the steps of each of the nodes, which share no entry, and adds that to x.

   Going back in time, step n's first equation becomes a q + θ h ȳ + S y = s, where S obeys a
   Riccati recurrence with no subtraction. Then y and q follow from y's step before. */
INLINE void relax_group(const equations *e, const int *nodes, int count, const int *next,
                        double *x, const double *b, int backward) {
    const ptrdiff_t length = e->length, pitch = 2 * length;
    const double now = e->theta, before = 1 - now;
    double *residuals = scratch_line(e, 8);
    lanes *ys = (lanes *)scratch_line(e, 24), *qs = ys + length;
    lanes *y_gains = qs + length, *q_gains = y_gains + length;
    lanes m, stiffness, seen, acting;
    int which[LANES], places[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        places[lane] = lane < count ? lane : 0;
        const int i = which[lane] = nodes[places[lane]];
        const double *own = e->diagonals + 4 * (ptrdiff_t)i;
        m[lane] = own[0], stiffness[lane] = own[1], seen[lane] = own[2], acting[lane] = own[3];
    }
    SHORT for (int lane = 0; lane < count; lane++) {
        if (next[lane] >= 0) foresee(e, next[lane], x, b, backward);
        node_residual(e, nodes[lane], x, b + nodes[lane] * pitch, residuals + lane * pitch);
    }

    const lanes a = m + now * stiffness, c = before * stiffness - m;
    lanes riccati = e->terminal * seen, carried = {0};
    for (ptrdiff_t first = length - LANES; first >= 0; first -= LANES) {
        lanes g[LANES], f[LANES], hs[LANES], ds[LANES];
        across(g, residuals, places, pitch, first);
        across(f, residuals + length, places, pitch, first);
        if (e->damped) {
            across(hs, e->damped, which, pitch, first);
            across(ds, e->damped + length, which, pitch, first);
        } else {
            if (e->roots) across(hs, e->roots, which, length, first);
            if (e->effort) across(ds, e->effort, which, length, first);
            for (int k = 0; e->roots && k < LANES; k++) hs[k] *= seen * hs[k];
        }
        for (int k = e->steps - first < LANES ? e->steps - first - 1 : LANES - 1; k >= 0; k--) {
            lanes h = seen, d = acting;
            if (e->damped || e->roots) h = hs[k];
            if (e->damped || e->effort) d = ds[k];
            const lanes s = g[k] - carried;
            const lanes own = now * now * h, cross = now * before * h;
            const lanes inverse = 1 / (a * a + own * d + riccati * d);
            const lanes y_gain = (d * cross + a * c) * inverse;
            const lanes q_gain = (now * h * m - riccati * c) * inverse;
            ys[first + k] = (d * s + a * f[k]) * inverse;
            qs[first + k] = (a * s - (own + riccati) * f[k]) * inverse;
            y_gains[first + k] = y_gain, q_gains[first + k] = q_gain;
            carried = y_gain * s + q_gain * f[k];
            riccati = (h * m * m + riccati * (c * c + before * before * h * d)) * inverse;
        }
    }
    lanes previous = {0};
    for (ptrdiff_t first = 0; first < length; first += LANES) {
        lanes y[LANES], q[LANES];
        for (int k = 0; k < LANES; k++) {
            y[k] = q[k] = lanes(0);
            if (first + k >= e->steps) continue;
            q[k] = qs[first + k] - q_gains[first + k] * previous;
            y[k] = previous = ys[first + k] - y_gains[first + k] * previous;
        }
        transpose(y);
        transpose(q);
        for (int lane = 0; lane < LANES; lane++) {
            if (lane >= count) break;
            AT(x + nodes[lane] * pitch + first) += y[lane];
            AT(x + nodes[lane] * pitch + length + first) += q[lane];
        }
    }
}

/* One Gauss–Seidel sweep. Each group lists its nodes, and then −1 in any places left. */
OUTLINE void relax_lines(const equations *e, const int *groups, int count, double *x,
                         const double *b, int backward) {
    for (int k = 0; k < count; k++) {
        const int *nodes = groups + LANES * (ptrdiff_t)(backward ? count - 1 - k : k);
        int size = LANES;
        while (nodes[size - 1] < 0) size--;
        const int *next = k + 1 == count ? nodes : nodes + (backward ? -LANES : LANES);
        relax_group(e, nodes, size, next, x, b, backward);
    }
}

/* At the `nodes`, or else at the first `count`. `out` may be b. */
OUTLINE void residuals(const equations *e, const int *nodes, int count, const double *x,
                       const double *b, double *out) {
    const ptrdiff_t pitch = 2 * e->length;
    for (int k = 0; k < count; k++) {
        const int i = nodes ? nodes[k] : k;
        if (!nodes && i + 2 < count) foresee(e, i + 2, x, b ? b : out, 0);
        node_residual(e, i, x, b ? b + i * pitch : NULL, out + k * pitch);
    }
}

/* coarse += Pᵀ (b − K x). */
OUTLINE void restrict_lines(const equations *e, sparse p, int count, const double *x,
                            const double *b, double *coarse) {
    const ptrdiff_t pitch = 2 * e->length;
    double *residual = scratch_line(e, 8);
    for (int i = 0; i < count; i++) {
        if (i + 2 < count) foresee(e, i + 2, x, b, 0);
        node_residual(e, i, x, b + i * pitch, residual);
        for (int entry = p.starts[i]; entry < p.starts[i + 1]; entry++) {
            double *line = coarse + p.columns[entry] * pitch;
            const double weight = p.values[entry];
            for (ptrdiff_t n = 0; n < pitch; n += LANES) AT(line + n) += weight * AT(residual + n);
        }
    }
}

/* x += P coarse. */
OUTLINE void interpolate_lines(sparse p, int count, const double *coarse, double *x,
                               ptrdiff_t pitch) {
    for (int i = 0; i < count; i++) sum_lines(x + i * pitch, p, i, coarse, pitch, pitch, 1);
}

/* The weighted sums of y² and q², and about qᵀD q. */
OUTLINE void line_squares(const equations *e, int count, const double *x, const double *weights,
                          double *sums) {
    const ptrdiff_t length = e->length;
    lanes states = {0}, adjoints = {0}, controls = {0};
    for (ptrdiff_t i = 0; i < count; i++) {
        const double *y = x + 2 * i * length, *q = y + length;
        lanes ys = {0}, qs = {0};
        for (ptrdiff_t n = 0; n < length; n += LANES) {
            ys += AT(y + n) * AT(y + n), qs += AT(q + n) * AT(q + n);
            if (e->effort) controls += AT(e->effort + i * length + n) * AT(q + n) * AT(q + n);
        }
        states += weights[i] * ys, adjoints += weights[i] * qs;
        if (!e->effort) controls += e->diagonals[4 * i + 3] * qs;
    }
    for (int lane = 0; lane < LANES; lane++)
        sums[0] += states[lane], sums[1] += adjoints[lane], sums[2] += controls[lane];
}
