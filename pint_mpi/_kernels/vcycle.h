/* The steps of a V-cycle for (σ M + A) x = b on LANES shifts σ at once. The real matrices are read once for
   all of them, and each node's real and imaginary parts fill one vector register each. */
#include "lanes.h"

typedef struct {
    int size, width; /* the own unknowns; and those with the ghosts, which come after them */
    int reach;       /* the farthest that an own column lies from the diagonal */
    const int *starts, *diagonal, *columns; /* sorted compressed rows, and their diagonal */
    const double *a, *m;                    /* A and M on that one pattern */
    int lumped;                             /* M is diagonal */
    const int *p_starts, *p_columns;        /* the interpolation to the finer level */
    const double *p;
    node *x, *b;
    lanes *scales; /* 1 / |diagonal|², which the first sweep leaves for the other three */
} level;

/* A complex number has `re` twice. With im = 0, a lane can hold two real systems instead. */
typedef struct {
    lanes re, im, second_re;
} factor_of_lanes;

INLINE node times(factor_of_lanes u, node v) {
    return (node){u.re * v.re - u.im * v.im, u.second_re * v.im + u.im * v.re};
}

/* The sums of a row of A and of M, times x. */
typedef struct {
    node a, m;
} products;

INLINE void add_entries(products *sum, const level *l, int first, int end, int step, int lumped) {
    SHORT for (int k = first; k != end; k += step) {
        const node *x = l->x + l->columns[k];
        sum->a.re -= l->a[k] * x->re, sum->a.im -= l->a[k] * x->im;
        if (!lumped) add_scaled(&sum->m, l->m[k], x);
    }
}

INLINE node remainder_of(products sum, factor_of_lanes shift) {
    return (node){sum.a.re - shift.re * sum.m.re + shift.im * sum.m.im,
                  sum.a.im - shift.second_re * sum.m.im - shift.im * sum.m.re};
}

/* A row of Gauss–Seidel. The neighbour just updated comes last, so that the rest need not wait. */
INLINE void relax(const level *l, factor_of_lanes shift, int i, int step, int from_zero,
                  int lumped) {
    const int first = l->starts[i], own = l->diagonal[i], end = l->starts[i + 1];
    const double a = l->a[own], m = l->m[own];
    const lanes re = a + m * shift.re, second_re = a + m * shift.second_re, im = m * shift.im;
    const lanes scale = from_zero ? 1 / (re * second_re + im * im) : l->scales[i];
    if (from_zero) l->scales[i] = scale;
    products sum = {l->b[i], {{0}, {0}}};
    if (step > 0) {
        if (!from_zero) add_entries(&sum, l, own + 1, end, 1, lumped);
        add_entries(&sum, l, first, own, 1, lumped);
    } else {
        add_entries(&sum, l, first, own, 1, lumped);
        add_entries(&sum, l, end - 1, own, -1, lumped);
    }
    const node r = lumped ? sum.a : remainder_of(sum, shift);
    l->x[i] = (node){(second_re * r.re + im * r.im) * scale, (re * r.im - im * r.re) * scale};
}

/* The coarse b gains row i's share of Pᵀ times the residual. */
INLINE void restrict_row(const level *l, const level *coarse, factor_of_lanes shift, int i,
                         int lumped) {
    products sum = {l->b[i], {{0}, {0}}};
    add_entries(&sum, l, l->starts[i], l->starts[i + 1], 1, lumped);
    const double m = l->m[l->diagonal[i]];
    if (lumped) sum.m = (node){m * l->x[i].re, m * l->x[i].im};
    const node r = remainder_of(sum, shift);
    SHORT for (int k = coarse->p_starts[i]; k < coarse->p_starts[i + 1]; k++)
        add_scaled(coarse->b + coarse->p_columns[k], coarse->p[k], &r);
}

INLINE void interpolate_row(const level *l, const level *coarse, int i) {
    node x = l->x[i];
    SHORT for (int k = coarse->p_starts[i]; k < coarse->p_starts[i + 1]; k++)
        add_scaled(&x, coarse->p[k], coarse->x + coarse->p_columns[k]);
    l->x[i] = x;
}

/* Stages that are asked for together make one pass, each `reach` rows behind the one before. So the
   rows are still in the cache, and one stage's arithmetic fills another's waits. */
enum { FIRST_SWEEP = 1, SECOND_SWEEP = 2, TRANSFER = 4 };

#define HAS(stage, i) ((stages & (stage)) && (unsigned)(i) < (unsigned)l.size)

INLINE void pass_down(level l, level coarse, factor_of_lanes shift, int stages, int lumped) {
    const int lag = stages & (stages - 1) ? l.reach + 1 : 0;
    SHORT for (ptrdiff_t i = 0; i < l.size + 2 * (ptrdiff_t)lag; i++) {
        if (HAS(FIRST_SWEEP, i)) relax(&l, shift, i, 1, 1, lumped);
        if (HAS(SECOND_SWEEP, i - lag)) relax(&l, shift, i - lag, 1, 0, lumped);
        if (HAS(TRANSFER, i - 2 * lag)) restrict_row(&l, &coarse, shift, i - 2 * lag, lumped);
    }
}

INLINE void pass_up(level l, level coarse, factor_of_lanes shift, int stages, int lumped) {
    const int lag = stages & (stages - 1) ? l.reach + 1 : 0;
    SHORT for (ptrdiff_t i = l.size - 1; i >= -2 * (ptrdiff_t)lag; i--) {
        if (HAS(TRANSFER, i)) interpolate_row(&l, &coarse, i);
        if (HAS(SECOND_SWEEP, i + lag)) relax(&l, shift, i + lag, -1, 0, lumped);
        if (HAS(FIRST_SWEEP, i + 2 * lag)) relax(&l, shift, i + 2 * lag, -1, 0, lumped);
    }
}

/* Two forward sweeps from x = 0; then the coarse b is Pᵀ times the residual. */
CLONED void descend(const level *l, const level *coarse, const factor_of_lanes *shift, int stages) {
    if (stages & TRANSFER) memset(coarse->b, 0, coarse->width * sizeof(node));
    if (l->lumped) pass_down(*l, *coarse, *shift, stages, 1);
    else pass_down(*l, *coarse, *shift, stages, 0);
}

/* The transpose: x gains P times the coarse x; then two backward sweeps. */
CLONED void ascend(const level *l, const level *coarse, const factor_of_lanes *shift, int stages) {
    if (l->lumped) pass_up(*l, *coarse, *shift, stages, 1);
    else pass_up(*l, *coarse, *shift, stages, 0);
}

/* b from up to LANES complex rows, whose entry j is unknown places[j]. Spare lanes repeat them. */
CLONED void load_lanes(const level *l, rows v, const int *places) {
    const double *lane[LANES];
    for (int k = 0; k < LANES; k++) lane[k] = row(v, k % v.count);
    for (ptrdiff_t j = 0; j < v.width; j += LANES) {
        lanes square[LANES];
        UNROLLED for (int k = 0; k < LANES; k++) {
            __builtin_prefetch(lane[k] + j + 8 * LANES);
            square[k] = read_lanes(lane[k] + j, v.width - j);
        }
        transpose(square);
        UNROLLED for (int k = 0; k < LANES; k += 2)
            if (j + k < v.width) l->b[places[(j + k) / 2]] = (node){square[k], square[k + 1]};
    }
}

/* The rows become `scale` times x. */
CLONED void store_lanes(const level *l, rows v, const int *places, const factor_of_lanes *scale) {
    for (ptrdiff_t j = 0; j < v.width; j += LANES) {
        lanes square[LANES];
        UNROLLED for (int k = 0; k < LANES; k += 2) {
            const node x = times(*scale, l->x[places[(j + k < v.width ? j + k : j) / 2]]);
            square[k] = x.re, square[k + 1] = x.im;
        }
        transpose(square);
        UNROLLED for (int k = 0; k < LANES; k++) {
            if (k >= v.count) break;
            __builtin_prefetch(row(v, k) + j + 8 * LANES, 1);
            write_lanes(row(v, k) + j, square[k], v.width - j);
        }
    }
}
