/* Sums of Kronecker products, in one pass through the time steps, vectorised across space. */
#include "lanes.h"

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
