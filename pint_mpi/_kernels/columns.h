/* Loops down the columns of a slab, each on its own: recurrences in time, and their statistics. */
#include "rows.h"

/* A recurrence takes this many columns at a time, so that their running values stay in registers. */
#define STRIP 32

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
