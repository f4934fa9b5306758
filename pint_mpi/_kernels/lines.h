/* The loops of the time-line cycle, on the symmetric system

       [ H   Eᵀ ] [ y ]        E = B₁ ⊗ M + τ B_θ ⊗ A
       [ E  −D  ] [ q ]        H = τ B_θᵀ Q_n B_θ, and β Q at the last step

   A vector has two lines for each node, y's and q's, or the first equation's and the second's.
   A line holds all the steps, and then zeros up to `length`, a multiple of GROUP. Sums over
   neighbours run along the lines. The recurrences in time run across a group of nodes. */
#pragma once
#include "dispatch.h"

#define GROUP 8
#define SCRATCH_LINES 56 /* of length + 2 GROUP doubles */

typedef double pack __attribute__((vector_size(8 * GROUP), aligned(8), may_alias));
#define AT(pointer) (*(pack *)(pointer))

#if defined(__clang__) || __GNUC__ >= 12
#define MIX(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef long long places __attribute__((vector_size(8 * GROUP)));
#define MIX(a, b, ...) __builtin_shuffle(a, b, (places){__VA_ARGS__})
#endif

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
    const double *forces;              /* a line a sensor */
    double *scratch;                   /* zero at first */
} equations;

INLINE double *scratch_line(const equations *e, int k) {
    return e->scratch + k * (e->length + 2 * GROUP) + GROUP;
}

/* out = Σ_j a_ij x_j, plus out itself if `adds`. The lines x_j lie `pitch` apart. */
INLINE void sum_lines(double *out, sparse a, int i, const double *x, ptrdiff_t pitch,
                      ptrdiff_t length, int adds) {
    const int first = a.starts[i], stop = a.starts[i + 1];
    ptrdiff_t n = 0;
    for (; n + 4 * GROUP <= length; n += 4 * GROUP) {
        pack sums[4] = {{0}};
        for (int k = 0; adds && k < 4; k++) sums[k] = AT(out + n + k * GROUP);
        _Pragma("GCC unroll 1") for (int entry = first; entry < stop; entry++) {
            const double *line = x + a.columns[entry] * pitch + n;
            for (int k = 0; k < 4; k++) sums[k] += a.values[entry] * AT(line + k * GROUP);
        }
        for (int k = 0; k < 4; k++) AT(out + n + k * GROUP) = sums[k];
    }
    for (; n < length; n += GROUP) {
        pack sum = {0};
        if (adds) sum = AT(out + n);
        _Pragma("GCC unroll 1") for (int entry = first; entry < stop; entry++)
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
        for (ptrdiff_t n = 0; n < length; n += GROUP)
            AT(out + n) = now * AT(sum + n) + before * AT(sum + n - 1);
        out[last + 1] = 0;
        return sum[last];
    }
    memset(out, 0, length * sizeof(double));
    for (int entry = e->seen.starts[i]; entry < e->seen.starts[i + 1]; entry++) {
        const double value = e->seen.values[entry], *y = x + e->seen.columns[entry] * 2 * length;
        const double *root = e->roots + e->seen.columns[entry] * length;
        const pack zero = {0}, start = AT(y);
        const pack shifted = MIX(zero, start, 0, 8, 9, 10, 11, 12, 13, 14);
        AT(out) += value * AT(root) * (now * start + before * shifted);
        for (ptrdiff_t n = GROUP; n < length; n += GROUP)
            AT(out + n) += value * AT(root + n) * (now * AT(y + n) + before * AT(y + n - 1));
        final += value * y[last];
    }
    for (ptrdiff_t n = 0; n < length; n += GROUP) AT(out + n) *= AT(e->roots + i * length + n);
    return final;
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
        for (ptrdiff_t n = 0; n < length; n += GROUP)
            AT(dq + n) = AT(e->effort + i * length + n) * AT(q + i * pitch + n);
    else
        sum_lines(dq, e->acting, i, q, pitch, length, 0);
    sum_lines(rest, e->sensors, i, e->forces, length, length, 0);
    for (ptrdiff_t n = 0; n < length; n += GROUP) {
        pack adjoint = AT(mq + n) - AT(mq + n + 1) + AT(rest + n);
        pack state = AT(my + n) - AT(my + n - 1) - AT(dq + n);
        adjoint += now * AT(aq + n) + before * AT(aq + n + 1);
        state += now * AT(ay + n) + before * AT(ay + n - 1);
        if (b) adjoint = AT(b + n) - adjoint, state = AT(b + length + n) - state;
        AT(out + n) = adjoint, AT(out + length + n) = state;
    }
    if (final) out[e->steps - 1] += b ? -final : final;
    if (e->steps < length) out[length + e->steps] = 0;
}

INLINE void transpose_packs(pack *v) {
    pack s[GROUP], t[GROUP];
    for (int k = 0; k < GROUP; k += 2) {
        s[k] = MIX(v[k], v[k + 1], 0, 8, 2, 10, 4, 12, 6, 14);
        s[k + 1] = MIX(v[k], v[k + 1], 1, 9, 3, 11, 5, 13, 7, 15);
    }
    for (int pair = 0; pair < 4; pair++) {
        const int k = pair + (pair & 2);
        t[k] = MIX(s[k], s[k + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        t[k + 2] = MIX(s[k], s[k + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    for (int k = 0; k < 4; k++) {
        v[k] = MIX(t[k], t[k + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        v[k + 4] = MIX(t[k], t[k + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

/* out[k] = step n + k of the lines `which`, one in each lane. */
INLINE void across(pack *out, const double *lines, const int *which, ptrdiff_t pitch, ptrdiff_t n) {
    for (int lane = 0; lane < GROUP; lane++) out[lane] = AT(lines + which[lane] * pitch + n);
    transpose_packs(out);
}

/* Solves for all the steps of each of the nodes, which share no entry, and adds that to x.

   Going back in time, step n's first equation becomes a q + θ h ȳ + S y = s, where S obeys a
   Riccati recurrence with no subtraction. Then y and q follow from y's step before. */
INLINE void relax_group(const equations *e, const int *nodes, int count, double *x,
                        const double *b) {
    const ptrdiff_t length = e->length, pitch = 2 * length;
    const double now = e->theta, before = 1 - now;
    double *residuals = scratch_line(e, 8);
    pack *ys = (pack *)scratch_line(e, 24), *qs = ys + length;
    pack *y_gains = qs + length, *q_gains = y_gains + length;
    pack m, stiffness, seen, acting;
    int which[GROUP], lanes[GROUP];
    for (int lane = 0; lane < GROUP; lane++) {
        lanes[lane] = lane < count ? lane : 0;
        const int i = which[lane] = nodes[lanes[lane]];
        const double *own = e->diagonals + 4 * (ptrdiff_t)i;
        m[lane] = own[0], stiffness[lane] = own[1], seen[lane] = own[2], acting[lane] = own[3];
    }
    _Pragma("GCC unroll 1") for (int lane = 0; lane < count; lane++)
        node_residual(e, nodes[lane], x, b + nodes[lane] * pitch, residuals + lane * pitch);

    const pack a = m + now * stiffness, c = before * stiffness - m;
    pack riccati = e->terminal * seen, carried = {0};
    for (ptrdiff_t first = length - GROUP; first >= 0; first -= GROUP) {
        pack g[GROUP], f[GROUP], roots[GROUP], efforts[GROUP];
        across(g, residuals, lanes, pitch, first);
        across(f, residuals + length, lanes, pitch, first);
        if (e->roots) across(roots, e->roots, which, length, first);
        if (e->effort) across(efforts, e->effort, which, length, first);
        for (int k = e->steps - first < GROUP ? e->steps - first - 1 : GROUP - 1; k >= 0; k--) {
            pack h = seen, d = acting;
            if (e->roots) h *= roots[k] * roots[k];
            if (e->effort) d = efforts[k];
            const pack s = g[k] - carried;
            const pack own = now * now * h, cross = now * before * h;
            const pack inverse = 1 / (a * a + own * d + riccati * d);
            const pack y_gain = (d * cross + a * c) * inverse;
            const pack q_gain = (now * h * m - riccati * c) * inverse;
            ys[first + k] = (d * s + a * f[k]) * inverse;
            qs[first + k] = (a * s - (own + riccati) * f[k]) * inverse;
            y_gains[first + k] = y_gain, q_gains[first + k] = q_gain;
            carried = y_gain * s + q_gain * f[k];
            riccati = (h * m * m + riccati * (c * c + before * before * h * d)) * inverse;
        }
    }
    pack previous = {0};
    for (ptrdiff_t first = 0; first < length; first += GROUP) {
        pack y[GROUP], q[GROUP];
        for (int k = 0; k < GROUP; k++) {
            y[k] = q[k] = (pack){0};
            if (first + k >= e->steps) continue;
            q[k] = qs[first + k] - q_gains[first + k] * previous;
            y[k] = previous = ys[first + k] - y_gains[first + k] * previous;
        }
        transpose_packs(y);
        transpose_packs(q);
        for (int lane = 0; lane < GROUP; lane++) {
            if (lane >= count) break;
            AT(x + nodes[lane] * pitch + first) += y[lane];
            AT(x + nodes[lane] * pitch + length + first) += q[lane];
        }
    }
}

/* One Gauss–Seidel sweep. Each group lists its nodes, and then −1 in any places left. */
CLONED void relax(const equations *e, const int *groups, int count, double *x, const double *b,
                  int backward) {
    for (int k = 0; k < count; k++) {
        const int *nodes = groups + GROUP * (ptrdiff_t)(backward ? count - 1 - k : k);
        int size = GROUP;
        while (nodes[size - 1] < 0) size--;
        relax_group(e, nodes, size, x, b);
    }
}

/* At the `nodes`, or else at the first `count`. `out` may be b. */
CLONED void residuals(const equations *e, const int *nodes, int count, const double *x,
                      const double *b, double *out) {
    const ptrdiff_t pitch = 2 * e->length;
    for (int k = 0; k < count; k++) {
        const int i = nodes ? nodes[k] : k;
        node_residual(e, i, x, b ? b + i * pitch : NULL, out + k * pitch);
    }
}

/* coarse += Pᵀ (b − K x). */
CLONED void restrict_lines(const equations *e, sparse p, int count, const double *x,
                           const double *b, double *coarse) {
    const ptrdiff_t pitch = 2 * e->length;
    double *residual = scratch_line(e, 8);
    for (int i = 0; i < count; i++) {
        node_residual(e, i, x, b + i * pitch, residual);
        for (int entry = p.starts[i]; entry < p.starts[i + 1]; entry++) {
            double *line = coarse + p.columns[entry] * pitch;
            const double weight = p.values[entry];
            for (ptrdiff_t n = 0; n < pitch; n += GROUP) AT(line + n) += weight * AT(residual + n);
        }
    }
}

/* x += P coarse. */
CLONED void interpolate_lines(sparse p, int count, const double *coarse, double *x,
                              ptrdiff_t pitch) {
    for (int i = 0; i < count; i++) sum_lines(x + i * pitch, p, i, coarse, pitch, pitch, 1);
}

/* The weighted sums of y² and q², and about qᵀD q. */
CLONED void line_squares(const equations *e, int count, const double *x, const double *weights,
                         double *sums) {
    const ptrdiff_t length = e->length;
    pack states = {0}, adjoints = {0}, controls = {0};
    for (ptrdiff_t i = 0; i < count; i++) {
        const double *y = x + 2 * i * length, *q = y + length;
        pack ys = {0}, qs = {0};
        for (ptrdiff_t n = 0; n < length; n += GROUP) {
            ys += AT(y + n) * AT(y + n), qs += AT(q + n) * AT(q + n);
            if (e->effort) controls += AT(e->effort + i * length + n) * AT(q + n) * AT(q + n);
        }
        states += weights[i] * ys, adjoints += weights[i] * qs;
        if (!e->effort) controls += e->diagonals[4 * i + 3] * qs;
    }
    for (int lane = 0; lane < GROUP; lane++)
        sums[0] += states[lane], sums[1] += adjoints[lane], sums[2] += controls[lane];
}
