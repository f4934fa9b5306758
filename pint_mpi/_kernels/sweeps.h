/* Loops that run through the time steps in order, vectorised across space. */
#include "lanes.h"

/* Columns go this many at a time, so that their running values stay in registers. */
#define STRIP 32
/* Compressed rows are applied to this many steps at once, one in each vector lane. */
#define STEPS LANES

/* Compressed rows if `starts` is set; else diagonals, a[i, i + offsets[k]] = values[places[k] + i];
   else the identity. */
typedef struct {
    const double *values;
    const int *offsets, *starts, *columns;
    const ptrdiff_t *places;
    int diagonals;
} matrix;

/* scale (T ⊗ space) v for T = (now + before S) / (1 + feedback S), or T Tᵀ if `beyond` is set. */
typedef struct {
    matrix space;
    double scale, now, before, feedback;
    rows v;
    double *carry;        /* what the earlier steps add to the next row of T v */
    const double *beyond; /* the row of v after the last */
    double *scratch;      /* one row, with zeros on both sides as far as the offsets reach */
} term;

/* Set `result` to entries first … first + count of row n of T v, or `add` scale times them. Callers
   pass constants for `add` and for whether there are `weights`, so each gets a loop of its own. */
INLINE void filter(double *result, int add, const double *weights, const term *t, ptrdiff_t n,
                   ptrdiff_t first, ptrdiff_t count) {
    const double now = t->now, before = t->before, feedback = t->feedback, scale = t->scale;
    const double *x = row(t->v, n) + first;
    double *carry = t->carry + first;
#define PUT(value) \
    result[i] = !add ? (value) : result[i] + (weights ? scale * weights[i] : scale) * (value)
    if (t->beyond) {
        const double *next = (n + 1 < t->v.count ? row(t->v, n + 1) : t->beyond) + first;
        SIMD for (ptrdiff_t i = 0; i < count; i++) {
            const double input = now * x[i] + before * next[i];
            PUT(now * input + carry[i]);
            carry[i] = before * input;
        }
    } else if (before != 0 || feedback != 0) {
        SIMD for (ptrdiff_t i = 0; i < count; i++) {
            const double input = x[i], state = carry[i];
            carry[i] = (before - feedback * now) * input - feedback * state;
            PUT(now * input + state);
        }
    } else {
        SIMD for (ptrdiff_t i = 0; i < count; i++) PUT(now * x[i]);
    }
#undef PUT
}

INLINE void add_stencil(double *sum, const term *t, ptrdiff_t first, int count, int diagonals) {
    const double *band[7], *x[7], scale = t->scale;
    for (int k = 0; k < diagonals; k++) {
        band[k] = t->space.values + t->space.places[k] + first;
        x[k] = t->scratch + t->space.offsets[k] + first;
    }
    SIMD for (int i = 0; i < count; i++) {
        double entry = 0;
#pragma GCC unroll 7
        for (int k = 0; k < diagonals; k++) entry += band[k][i] * x[k][i];
        sum[i] += scale * entry;
    }
}

INLINE void add_term(double *sum, const term *t, ptrdiff_t n, ptrdiff_t first, int count) {
    const matrix *space = &t->space;
    /* What comes next from memory: for a stencil, whose row is in its scratch, the next row. */
    const double *next = space->diagonals > 1 ? row(t->v, n + 1) : row(t->v, n) + 8 * STRIP;
    if (t->v.width > 8 * STRIP)
        for (int i = 0; i < count; i += LANES) __builtin_prefetch(next + first + i, 0, 2);
    if (!space->values) filter(sum, 1, NULL, t, n, first, count);
    else if (space->diagonals == 1) filter(sum, 1, space->values + first, t, n, first, count);
    else if (space->diagonals == 3) add_stencil(sum, t, first, count, 3);
    else if (space->diagonals == 5) add_stencil(sum, t, first, count, 5);
    else add_stencil(sum, t, first, count, 7);
}

INLINE int share_a_matrix(const term *t, const term *u) {
    return t->space.starts == u->space.starts && t->space.values == u->space.values;
}

/* `inputs`, with a lane a step, become rows n … n + count of Σ scale T v, over the terms from `t` to
   `end` that have its matrix. */
INLINE void filter_into_lanes(lanes *inputs, const term *t, const term *end, ptrdiff_t n, int count) {
    const ptrdiff_t width = t->v.width;
    for (ptrdiff_t first = 0; first < width; first += STRIP) {
        const int some = width - first < STRIP ? width - first : STRIP;
        _Alignas(64) double tile[STEPS][STRIP] = {{0}};
        SHORT for (const term *u = t; u < end; u++)
            SHORT for (int k = share_a_matrix(t, u) ? 0 : count; k < count; k++) {
                if (some == STRIP) filter(tile[k], 1, NULL, u, n + k, first, STRIP);
                else filter(tile[k], 1, NULL, u, n + k, first, some);
            }
        SHORT for (int i = 0; i < some; i += LANES) {
            lanes square[STEPS];
            UNROLLED for (int k = 0; k < STEPS; k++) square[k] = *(lanes *)(tile[k] + i);
            transpose(square);
            UNROLLED for (int k = 0; k < LANES; k++) inputs[first + i + k] = square[k];
        }
    }
}

/* The STEPS rows of `sums` gain the products of compressed rows with the lanes, or become them. */
INLINE void add_compressed(rows sums, const matrix *space, const lanes *inputs, int add) {
    const int *starts = space->starts, *columns = space->columns;
    const double *values = space->values;
    for (ptrdiff_t first = 0; first < sums.width; first += LANES) {
        lanes square[LANES];
        UNROLLED for (int i = 0; i < LANES; i++) {
            square[i] = (lanes){0};
            if (first + i < sums.width)
                SHORT for (int k = starts[first + i]; k < starts[first + i + 1]; k++)
                    square[i] += values[k] * inputs[columns[k]];
        }
        transpose(square);
        UNROLLED for (int k = 0; k < STEPS; k++) {
            lanes *sum = (lanes *)(row(sums, k) + first);
            *sum = add ? *sum + square[k] : square[k];
        }
    }
}

/* `sums` become rows n … n + count of the terms that have compressed rows. Returns whether any has. */
CLONED int sum_compressed(rows sums, const term *terms, int length, ptrdiff_t n, int count) {
    lanes *inputs = (lanes *)row(sums, STEPS);
    int found = 0;
    SHORT for (const term *t = terms; t < terms + length; t++) {
        const term *first = terms;
        while (!share_a_matrix(first, t)) first++;
        if (!t->space.starts || first < t) continue;
        filter_into_lanes(inputs, t, terms + length, n, count);
        add_compressed(sums, &t->space, inputs, found);
        found = 1;
    }
    return found;
}

INLINE void sum_strip(const term *terms, int length, rows out, rows against, const double *weights,
                      const double *compressed, double *products, ptrdiff_t n, ptrdiff_t first,
                      int count) {
    _Alignas(64) double sum[STRIP];
    if (compressed) {
        SIMD for (int i = 0; i < count; i++) sum[i] = compressed[first + i];
    } else {
        SIMD for (int i = 0; i < count; i++) sum[i] = 0;
    }
    SHORT for (int k = 0; k < length; k++)
        if (!terms[k].space.starts) add_term(sum, terms + k, n, first, count);
    if (against.data) {
        SIMD for (int i = 0; i < count; i++) products[i] += sum[i] * row(against, n)[first + i];
    } else if (weights) {
        SIMD for (int i = 0; i < count; i++) {
            const double weighted = weights[first + i] * sum[i];
            products[i] += weighted * weighted;
        }
    } else {
        SIMD for (int i = 0; i < count; i++) products[i] += sum[i] * sum[i];
    }
    if (out.data) {
        for (int i = 0; i < count && out.width > 8 * STRIP; i += LANES)
            __builtin_prefetch(row(out, n) + first + 8 * STRIP + i, 1, 2);
        SIMD for (int i = 0; i < count; i++) row(out, n)[first + i] = sum[i];
    }
}

/* An entry of `out` is written after the inputs that it replaces are read, so it may be one. With
   compressed rows, `work` has STEPS doubles for each column of `out` and of the widest input, both
   rounded up to whole vectors. */
CLONED double sum_terms(const term *terms, int length, rows out, rows against,
                        const double *weights, double *work) {
    _Alignas(64) double products[STRIP] = {0};
    const rows sums = {work, STEPS, out.width, (out.width + LANES - 1) / LANES * LANES};
    double result = 0;
    int any = 0;
    for (ptrdiff_t n = 0; n < out.count; n++) {
        const int count = out.count - n < STEPS ? out.count - n : STEPS;
        if (work && n % STEPS == 0) any = sum_compressed(sums, terms, length, n, count);
        const double *compressed = any ? row(sums, n % STEPS) : NULL;
        SHORT for (const term *t = terms; t < terms + length; t++)
            if (t->space.diagonals > 1) filter(t->scratch, 0, NULL, t, n, 0, t->v.width);
        ptrdiff_t first = 0;
        SHORT for (; first + STRIP <= out.width; first += STRIP)
            sum_strip(terms, length, out, against, weights, compressed, products, n, first, STRIP);
        if (first < out.width)
            sum_strip(terms, length, out, against, weights, compressed, products, n, first,
                      out.width - first);
    }
    for (int i = 0; i < STRIP; i++) result += products[i];
    return result;
}

INLINE double recur_strip(rows v, rows out, rows coefficients, ptrdiff_t first, int count) {
    double gain[STRIP], ratio[STRIP], push[STRIP], state[STRIP] = {0}, squares[STRIP] = {0};
    for (int i = 0; i < count; i++) {
        gain[i] = row(coefficients, 0)[first + i];
        ratio[i] = row(coefficients, 1)[first + i];
        push[i] = row(coefficients, 2)[first + i];
    }
    for (ptrdiff_t n = 0; n < v.count; n++) {
        const double *x = row(v, n) + first;
        SIMD for (int i = 0; i < count; i++) state[i] = ratio[i] * state[i] + push[i] * x[i];
    }
    for (int i = 0; i < count; i++) state[i] *= row(coefficients, 3)[first + i];
    for (ptrdiff_t n = 0; n < v.count; n++) {
        const double *x = row(v, n) + first;
        double *y = row(out, n) + first;
        SIMD for (int i = 0; i < count; i++) {
            const double input = x[i], output = gain[i] * input + state[i];
            state[i] = ratio[i] * state[i] + push[i] * input;
            squares[i] += output * output;
            y[i] = output;
        }
    }
    double result = 0;
    for (int i = 0; i < count; i++) result += squares[i];
    return result;
}

/* out_n = gain v_n + s_n with s_{n+1} = ratio s_n + push v_n and s_0 = α s_N. The coefficients'
   rows are gain, ratio, push and α / (1 − α ratio^N), which turns the last state of a first pass
   from zero into s_0. Returns |out|². */
CLONED double cyclic_recurrence(rows v, rows out, rows coefficients) {
    double result = 0;
    ptrdiff_t first = 0;
    for (; first + STRIP <= v.width; first += STRIP)
        result += recur_strip(v, out, coefficients, first, STRIP);
    if (first < v.width) result += recur_strip(v, out, coefficients, first, v.width - first);
    return result;
}

/* Solve, in place, tridiagonal systems with the diagonal (head, head + tail, head + tail, …) and
   `beside` next to it. Given gap = head tail − beside², the pivots come with no subtraction. */
CLONED void solve_tridiagonal(rows v, rows coefficients, double gap, rows ratios, double *excess) {
    const double *head = row(coefficients, 0), *tail = row(coefficients, 1);
    const double *beside = row(coefficients, 2);
    double *carry = excess + v.width;
    memset(excess, 0, 2 * v.width * sizeof(double));
    for (ptrdiff_t n = 0; n < v.count; n++) {
        double *x = row(v, n), *ratio = row(ratios, n);
        SIMD for (ptrdiff_t i = 0; i < v.width; i++) {
            const double inverse = 1 / (head[i] + excess[i]), value = (x[i] - carry[i]) * inverse;
            excess[i] = (tail[i] * excess[i] + gap) * inverse;
            ratio[i] = beside[i] * inverse;
            carry[i] = beside[i] * value;
            x[i] = value;
        }
    }
    for (ptrdiff_t n = v.count - 2; n >= 0; n--) {
        double *x = row(v, n);
        const double *next = row(v, n + 1), *ratio = row(ratios, n);
        SIMD for (ptrdiff_t i = 0; i < v.width; i++) x[i] -= ratio[i] * next[i];
    }
}

INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE double larger(double a, double b) { return a > b ? a : b; }

/* The largest d for which some entry moves up, down and up, or the reverse, by d or more each time;
   and in `peak`, the largest magnitude of any entry. */
CLONED double largest_zigzag(rows v, double *peak) {
    double most = 0, highest = 0;
    for (ptrdiff_t n = 0; n < v.count; n++) {
        const ptrdiff_t apart = n + 3 < v.count ? v.stride : 0;
        const double *a = row(v, n), *b = a + apart, *c = b + apart, *d = c + apart;
#pragma omp simd reduction(max : most, highest)
        for (ptrdiff_t i = 0; i < v.width; i++) {
            const double first = b[i] - a[i], second = b[i] - c[i], third = d[i] - c[i];
            const double rising = smaller(smaller(first, second), third);
            const double falling = -larger(larger(first, second), third);
            most = larger(most, larger(rising, falling));
            highest = larger(highest, fabs(a[i]));
        }
    }
    *peak = highest;
    return most;
}
