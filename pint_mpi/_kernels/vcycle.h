/* The steps of a V-cycle for (σ M + A) x = b on LANES shifts σ at once. The real matrices are read once for
   all of them, and each node's real and imaginary parts fill one vector register each. */
#include "lanes.h"

typedef struct {
    int size, width; /* the own unknowns; and those with the ghosts, which come after them */
    int reach;       /* the farthest that an own column lies from the diagonal */
    const int *starts, *middles, *columns;  /* sorted compressed rows, and where the diagonal would be */
    const double *a, *m;                    /* A and M on that one pattern, without the diagonal */
    const double *diagonals;                /* A's and M's, in turn */
    int pattern;                            /* see below */
    const int *p_starts, *p_columns;        /* the interpolation to the finer level */
    const double *p;
    node *x, *b;
} level;

/* The patterns with loops of their own: any at all; any, with a diagonal M; and with a diagonal M,
   just so many entries on each side of every row's diagonal, as on a grid. */
enum { CONSISTENT = -1, LUMPED = 0, FEWEST_A_SIDE = 2, MOST_A_SIDE = 4 };
#define FOR_PATTERN(pattern, function, ...)                       \
    (pattern == 2   ? function(__VA_ARGS__, 2)                    \
     : pattern == 3 ? function(__VA_ARGS__, 3)                    \
     : pattern == 4 ? function(__VA_ARGS__, 4)                    \
     : pattern == LUMPED ? function(__VA_ARGS__, LUMPED) : function(__VA_ARGS__, CONSISTENT))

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

INLINE void add_entry(products *sum, const level *l, ptrdiff_t k, int pattern) {
    const node *x = l->x + l->columns[k];
    sum->a.re -= l->a[k] * x->re, sum->a.im -= l->a[k] * x->im;
    if (pattern == CONSISTENT) add_scaled(&sum->m, l->m[k], x);
}

/* Row i's entries, or only those on the left of the diagonal, for a sweep with that `step`. */
INLINE void add_row(products *sum, const level *l, ptrdiff_t i, int step, int only_left, int pattern) {
    if (pattern > LUMPED) { /* the neighbour just updated comes last, so that the rest need not wait */
        const ptrdiff_t middle = (2 * i + 1) * pattern, last = step > 0 ? middle - 1 : middle;
        UNROLLED for (int k = only_left ? 0 : pattern; k > 0; k--)
            add_entry(sum, l, last + step * k, pattern);
        UNROLLED for (int k = pattern - 1; k >= 0; k--) add_entry(sum, l, last - step * k, pattern);
        return;
    }
    /* In the sweep's own direction, which the CPU can foresee. */
    const ptrdiff_t first = l->starts[i], end = only_left ? l->middles[i] : l->starts[i + 1];
    const ptrdiff_t stop = step > 0 ? end : first - 1;
    SHORT for (ptrdiff_t k = step > 0 ? first : end - 1; k != stop; k += step)
        add_entry(sum, l, k, pattern);
}

INLINE node remainder_of(products sum, factor_of_lanes shift) {
    return (node){sum.a.re - shift.re * sum.m.re + shift.im * sum.m.im,
                  sum.a.im - shift.second_re * sum.m.im - shift.im * sum.m.re};
}

/* A row of Gauss–Seidel. */
INLINE void relax(const level *l, factor_of_lanes shift, ptrdiff_t i, int step, int from_zero,
                  int pattern) {
    const double a = l->diagonals[2 * i], m = l->diagonals[2 * i + 1];
    const lanes re = a + m * shift.re, second_re = a + m * shift.second_re, im = m * shift.im;
    const lanes scale = 1 / (re * second_re + im * im);
    products sum = {l->b[i], {{0}, {0}}};
    add_row(&sum, l, i, step, from_zero, pattern);
    const node r = pattern == CONSISTENT ? remainder_of(sum, shift) : sum.a;
    l->x[i] = (node){(second_re * r.re + im * r.im) * scale, (re * r.im - im * r.re) * scale};
}

/* The coarse b gains row i's share of Pᵀ times the residual. */
INLINE void restrict_row(const level *l, const level *coarse, factor_of_lanes shift, ptrdiff_t i,
                         int pattern) {
    const double a = l->diagonals[2 * i], m = l->diagonals[2 * i + 1];
    products sum = {l->b[i], {m * l->x[i].re, m * l->x[i].im}};
    add_scaled(&sum.a, -a, l->x + i);
    add_row(&sum, l, i, 1, 0, pattern);
    const node r = remainder_of(sum, shift);
    SHORT for (int k = coarse->p_starts[i]; k < coarse->p_starts[i + 1]; k++)
        add_scaled(coarse->b + coarse->p_columns[k], coarse->p[k], &r);
}

INLINE void interpolate_row(const level *l, const level *coarse, ptrdiff_t i) {
    node x = l->x[i];
    SHORT for (int k = coarse->p_starts[i]; k < coarse->p_starts[i + 1]; k++)
        add_scaled(&x, coarse->p[k], coarse->x + coarse->p_columns[k]);
    l->x[i] = x;
}

/* Stages that are asked for together make one pass, each `reach` rows behind the one before. So the
   rows are still in the cache, and one stage's arithmetic fills another's waits. */
enum { FIRST_SWEEP = 1, SECOND_SWEEP = 2, TRANSFER = 4 };

#define HAS(stage, i) ((stages & (stage)) && (unsigned)(i) < (unsigned)l.size)

INLINE void pass_down(level l, level coarse, factor_of_lanes shift, int stages, int pattern) {
    const int lag = stages & (stages - 1) ? l.reach + 1 : 0;
    SHORT for (ptrdiff_t i = 0; i < l.size + 2 * (ptrdiff_t)lag; i++) {
        if (HAS(FIRST_SWEEP, i)) relax(&l, shift, i, 1, 1, pattern);
        if (HAS(SECOND_SWEEP, i - lag)) relax(&l, shift, i - lag, 1, 0, pattern);
        if (HAS(TRANSFER, i - 2 * lag)) restrict_row(&l, &coarse, shift, i - 2 * lag, pattern);
    }
}

INLINE void pass_up(level l, level coarse, factor_of_lanes shift, int stages, int pattern) {
    const int lag = stages & (stages - 1) ? l.reach + 1 : 0;
    SHORT for (ptrdiff_t i = l.size - 1; i >= -2 * (ptrdiff_t)lag; i--) {
        if (HAS(TRANSFER, i)) interpolate_row(&l, &coarse, i);
        if (HAS(SECOND_SWEEP, i + lag)) relax(&l, shift, i + lag, -1, 0, pattern);
        if (HAS(FIRST_SWEEP, i + 2 * lag)) relax(&l, shift, i + 2 * lag, -1, 0, pattern);
    }
}

/* Two forward sweeps from x = 0; then the coarse b is Pᵀ times the residual. */
OUTLINE void descend(const level *l, const level *coarse, const factor_of_lanes *shift, int stages) {
    if (stages & TRANSFER) memset((void *)coarse->b, 0, coarse->width * sizeof(node));
    if (stages & FIRST_SWEEP)
        memset((void *)(l->x + l->size), 0, (l->width - l->size) * sizeof(node));
    FOR_PATTERN(l->pattern, pass_down, *l, *coarse, *shift, stages);
}

/* The transpose: x gains P times the coarse x; then two backward sweeps. */
OUTLINE void ascend(const level *l, const level *coarse, const factor_of_lanes *shift, int stages) {
    FOR_PATTERN(l->pattern, pass_up, *l, *coarse, *shift, stages);
}

/* b from up to LANES complex rows, whose entry j is unknown places[j]. Spare lanes repeat them. */
OUTLINE void load_lanes(const level *l, rows v, const int *places) {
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
OUTLINE void store_lanes(const level *l, rows v, const int *places, const factor_of_lanes *scale) {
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
