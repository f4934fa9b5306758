/* Loops that run through the time steps in order, vectorised across space. */
#include "lanes.h"

/* A recurrence takes this many columns at a time, so that their running values stay in registers. */
#define STRIP 32
/* A sum takes squares of this many steps by LANES columns, so that the steps share one reading of
   the matrices. */
#define STEPS LANES
#define EACH_STEP(k, at) UNROLLED for (int k = 0; k < STEPS; k++) if (k < (at).steps)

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
    double *carry;        /* what the earlier steps add to the next row of T v, if they can */
    const double *beyond; /* the row of v after the last */
    /* T v on STEPS steps. For compressed rows, a vector for each column, with a lane a step. For
       a stencil, a ring for each step, from `behind` the column in hand to `ahead` of it. */
    double *scratch;
    ptrdiff_t behind, ahead;
} term;

typedef struct {
    ptrdiff_t n, first; /* its first step and column */
    int steps, count;   /* how many there are of them */
} square;

/* How far ahead, in doubles, to ask for memory: along long rows, or else down them. */
INLINE ptrdiff_t foresight(rows v) { return v.width > 32 * LANES ? 8 * LANES : 2 * STEPS * v.stride; }

INLINE lanes read_ahead(rows v, square at, int k) {
    const double *x = row(v, at.n + k) + at.first;
    __builtin_prefetch(x + foresight(v), 0, 2);
    return read_lanes(x, at.count);
}

/* A square of T v. Its columns' earlier squares must have come before it. */
INLINE void filter(lanes result[STEPS], const term *t, square at) {
    const double now = t->now, before = t->before, feedback = t->feedback;
    const rows v = t->v;
    if (!t->carry) {
        EACH_STEP(k, at) result[k] = now * read_ahead(v, at, k);
        return;
    }
    __builtin_prefetch(t->carry + at.first + 8 * LANES, 1);
    lanes carry = read_lanes(t->carry + at.first, at.count);
    EACH_STEP(k, at) result[k] = read_ahead(v, at, k);
    if (t->beyond) {
        const double *after = at.n + at.steps < v.count ? row(v, at.n + at.steps) : t->beyond;
        const lanes last = read_lanes(after + at.first, at.count);
        EACH_STEP(k, at)
            result[k] = now * result[k] + before * (k + 1 < at.steps ? result[(k + 1) % STEPS] : last);
    }
    EACH_STEP(k, at) {
        const lanes input = result[k];
        result[k] = now * input + carry;
        carry = (before - feedback * now) * input - feedback * carry;
    }
    *(lanes *)(t->carry + at.first) = carry;
}

INLINE ptrdiff_t ring_length(const term *t) { return t->behind + t->ahead + LANES; }

/* Put a square of T v, or zeros beyond its columns, at that `place` in the rings. Each ring is
   followed by a copy of its start, so that a vector can be read from any place. */
INLINE void fill_rings(const term *t, square at, ptrdiff_t place) {
    const ptrdiff_t length = ring_length(t);
    double *rings = t->scratch + place;
    lanes values[STEPS] = {{0}};
    if (at.count > 0) filter(values, t, at);
    EACH_STEP(k, at) *(lanes *)(rings + k * (length + LANES)) = values[k];
    if (!place) EACH_STEP(k, at) *(lanes *)(rings + k * (length + LANES) + length) = values[k];
}

INLINE int columns_from(ptrdiff_t first, ptrdiff_t width) {
    return first < 0 ? 0 : width - first < LANES ? width - first : LANES;
}

/* Column j has the place j + behind, round the ring. */
OUTLINE void fill_rings_from(const term *t, square at, ptrdiff_t first, ptrdiff_t end) {
    SHORT for (at.first = first; at.first < end; at.first += LANES) {
        at.count = columns_from(at.first, t->v.width);
        fill_rings(t, at, (at.first + t->behind) % ring_length(t));
    }
}

INLINE void add_stencil(lanes sum[STEPS], const term *t, square at) {
    const ptrdiff_t length = ring_length(t), oldest = (unsigned)at.first % (unsigned)length, next = at.first + t->ahead;
    const square coming = {at.n, next, at.steps, LANES};
    if (next + LANES <= t->v.width) fill_rings(t, coming, (oldest ? oldest : length) - LANES);
    else fill_rings_from(t, at, next, next + LANES);
    SHORT for (int d = 0; d < t->space.diagonals; d++) {
        const double *band = t->space.values + t->space.places[d] + at.first;
        __builtin_prefetch(band + 8 * LANES);
        const lanes weight = t->scale * read_lanes(band, at.count);
        const ptrdiff_t place = oldest + t->behind + t->space.offsets[d];
        const double *x = t->scratch + (place < length ? place : place - length);
        EACH_STEP(k, at) sum[k] += weight * *(const lanes *)(x + k * (length + LANES));
    }
}

INLINE void add_diagonal(lanes sum[STEPS], const term *t, square at) {
    lanes values[STEPS], weight = t->scale;
    if (t->space.values) weight *= read_lanes(t->space.values + at.first, at.count);
    filter(values, t, at);
    EACH_STEP(k, at) sum[k] += weight * values[k];
}

/* Terms with the same compressed rows share one product, and the first of them has the scratch. */
INLINE int share_a_matrix(const term *t, const term *u) {
    return t->space.starts == u->space.starts && t->space.values == u->space.values;
}

/* The scratch of `t` becomes Σ scale T v, over the terms from `t` to `end` that have its matrix. */
OUTLINE void filter_into_lanes(const term *t, const term *end, square at) {
    SHORT for (at.first = 0; at.first < t->v.width; at.first += LANES) {
        lanes sum[STEPS] = {{0}}, values[STEPS];
        at.count = columns_from(at.first, t->v.width);
        SHORT for (const term *u = t; u < end; u++) {
            if (!share_a_matrix(t, u)) continue;
            filter(values, u, at);
            EACH_STEP(k, at) sum[k] += u->scale * values[k];
        }
        transpose(sum);
        UNROLLED for (int i = 0; i < LANES; i++) ((lanes *)t->scratch)[at.first + i] = sum[i];
    }
}

INLINE void add_compressed(lanes sum[STEPS], const term *t, square at) {
    const int *starts = t->space.starts + at.first, *columns = t->space.columns;
    const lanes *inputs = (const lanes *)t->scratch;
    lanes products[LANES] = {{0}};
    UNROLLED for (int i = 0; i < LANES; i++)
        if (i < at.count)
            SHORT for (int k = starts[i]; k < starts[i + 1]; k++)
                products[i] += t->space.values[k] * inputs[columns[k]];
    transpose(products);
    EACH_STEP(k, at) sum[k] += products[k];
}

/* Returns the square's share of the dot product. */
INLINE lanes sum_square(const term *terms, int length, rows out, rows against,
                        const double *weights, square at) {
    lanes sum[STEPS] = {{0}}, product = {0};
    SHORT for (const term *t = terms; t < terms + length; t++) {
        if (t->space.diagonals > 1) add_stencil(sum, t, at);
        else if (!t->space.starts) add_diagonal(sum, t, at);
        else if (t->scratch) add_compressed(sum, t, at);
    }
    if (against.data) {
        EACH_STEP(k, at) product += sum[k] * read_ahead(against, at, k);
    } else {
        const lanes weight = weights ? read_lanes(weights + at.first, at.count) : 1;
        EACH_STEP(k, at) product += (weight * sum[k]) * (weight * sum[k]);
    }
    if (out.data) EACH_STEP(k, at) {
        __builtin_prefetch(row(out, at.n + k) + at.first + foresight(out), 1, 2);
        write_lanes(row(out, at.n + k) + at.first, sum[k], at.count);
    }
    return product;
}

/* An entry of `out` is written after the inputs that it replaces are read, so it may be one. */
OUTLINE double sum_terms(const term *terms, int length, rows out, rows against,
                         const double *weights) {
    double result = 0;
    SHORT for (ptrdiff_t n = 0; n < out.count; n += STEPS) {
        square at = {n, 0, (int)(out.count - n < STEPS ? out.count - n : STEPS), LANES};
        lanes product = {0};
        SHORT for (const term *t = terms; t < terms + length; t++) {
            if (t->space.diagonals > 1) fill_rings_from(t, at, -t->behind, t->ahead);
            else if (t->scratch) filter_into_lanes(t, terms + length, at);
        }
        SHORT for (; at.first < out.width; at.first += LANES) {
            /* Each kind of square gets code of its own. */
            const square whole = {n, at.first, STEPS, LANES}, low = {n, at.first, at.steps, LANES};
            at.count = columns_from(at.first, out.width);
            if (at.count < LANES) product += sum_square(terms, length, out, against, weights, at);
            else if (at.steps < STEPS) product += sum_square(terms, length, out, against, weights, low);
            else product += sum_square(terms, length, out, against, weights, whole);
        }
        result += sum_of_lanes(product);
    }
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
OUTLINE double cyclic_recurrence(rows v, rows out, rows coefficients) {
    double result = 0;
    ptrdiff_t first = 0;
    for (; first + STRIP <= v.width; first += STRIP)
        result += recur_strip(v, out, coefficients, first, STRIP);
    if (first < v.width) result += recur_strip(v, out, coefficients, first, v.width - first);
    return result;
}

/* Solve, in place, tridiagonal systems with the diagonal (head, head + tail, head + tail, …) and
   `beside` next to it. Given gap = head tail − beside², the pivots come with no subtraction. */
OUTLINE void solve_tridiagonal(rows v, rows coefficients, double gap, rows ratios, double *excess) {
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

/* The largest d for which some entry moves up, down and up, or the reverse, by d or more each time. */
OUTLINE double largest_zigzag(rows v) {
    double most = 0;
    for (ptrdiff_t n = 0; n + 3 < v.count; n++) {
        const double *a = row(v, n), *b = row(v, n + 1), *c = row(v, n + 2), *d = row(v, n + 3);
#pragma omp simd reduction(max : most)
        for (ptrdiff_t i = 0; i < v.width; i++) {
            const double first = b[i] - a[i], second = b[i] - c[i], third = d[i] - c[i];
            const double rising = smaller(smaller(first, second), third);
            const double falling = -larger(larger(first, second), third);
            most = larger(most, larger(rising, falling));
        }
    }
    return most;
}

INLINE void tally_rows(rows v, rows found, ptrdiff_t n, int count) {
    double *low = row(found, 0), *high = row(found, 1), *sum = row(found, 2), *squares = row(found, 3);
    SIMD for (ptrdiff_t i = 0; i < v.width; i++) {
        double least = low[i], most = high[i], total = sum[i], total_squares = squares[i];
        UNROLLED for (int k = 0; k < count; k++) {
            const double x = row(v, n + k)[i];
            least = smaller(least, x), most = larger(most, x), total += x, total_squares += x * x;
        }
        low[i] = least, high[i] = most, sum[i] = total, squares[i] = total_squares;
    }
}

/* The rows of `found` take in each column's least and greatest entry, sum, and sum of squares. */
OUTLINE void tally_columns(rows v, rows found) {
    ptrdiff_t n = 0;
    for (; n + 4 <= v.count; n += 4) tally_rows(v, found, n, 4);
    for (; n < v.count; n++) tally_rows(v, found, n, 1);
}
