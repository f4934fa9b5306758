/* FFTs down the columns of a slab, with a column in each lane, so that nothing is transposed.

   They work in place: the way there leaves the frequencies in the order of reversed digits, and the
   way back starts from that order. _preconditioners/plans.py makes the tables. */
#include "lanes.h"

#define LARGEST_RADIX 61

/* The doubles `first` to `stop` of some rows, which the transforms ask for while they compute. */
typedef struct {
    double **rows, **end;
    ptrdiff_t first, stop, next;
} wanted;

INLINE void fetch_some(wanted *w, int lines) {
    if (w->rows == w->end) return;
    for (int k = 0; k < lines; k++) __builtin_prefetch(*w->rows + w->next + k * LANES, 0, 2);
    w->next += lines * LANES;
    if (w->next >= w->stop) w->next = w->first, w->rows++;
}

typedef struct {
    int steps, waves; /* the rows of the signal and of the spectrum */
    int points;       /* of the complex transform: half of the steps if it pairs them, or else all */
    int length;       /* the product of the radices: `points`, unless there is a chirp */
    int passes, strips, room; /* the buffer has `strips` strips of `room` nodes */
    const int *radices;
    const int *places, *slots; /* in a strip: of each frequency, and of each row of the spectrum */
    const double *roots, *turns, *twist, *chirp, *response; /* complex; the last three may be NULL */
    node *buffer;
    wanted input, output; /* of the next block of columns, and of this one */
} fourier;

enum { THERE = 1, BACK = -1 };

INLINE node plus(node u, node v) { return (node){u.re + v.re, u.im + v.im}; }
INLINE node minus(node u, node v) { return (node){u.re - v.re, u.im - v.im}; }
INLINE node conjugate(node u) { return (node){u.re, -u.im}; }
INLINE node quarter_turn(node u, int way) { /* times −i on the way there, and i on the way back */
    return way == THERE ? (node){u.im, -u.re} : (node){-u.im, u.re};
}
INLINE node turned(node u, const double *table, ptrdiff_t k, int way) {
    const double re = table[2 * k], im = way * table[2 * k + 1];
    return (node){re * u.re - im * u.im, re * u.im + im * u.re};
}

INLINE void four_points(node *v, int apart, node u0, node u1, node u2, node u3, int way) {
    const node a = plus(u0, u2), b = minus(u0, u2), c = plus(u1, u3);
    const node d = quarter_turn(minus(u1, u3), way);
    v[0] = plus(a, c), v[apart] = plus(b, d), v[2 * apart] = minus(a, c), v[3 * apart] = minus(b, d);
}

INLINE node eighth_turn(node u, int way) {
    const node sum = plus(u, quarter_turn(u, way));
    return (node){M_SQRT1_2 * sum.re, M_SQRT1_2 * sum.im};
}

/* The discrete Fourier transform of 2, 4, 8 or an odd number of points. */
INLINE void butterfly(node *v, node *u, const fourier *f, int radix, int way) {
    if (radix == 2) {
        v[0] = plus(u[0], u[1]), v[1] = minus(u[0], u[1]);
    } else if (radix == 4) {
        four_points(v, 1, u[0], u[1], u[2], u[3], way);
    } else if (radix == 8) {
        four_points(v, 2, plus(u[0], u[4]), plus(u[1], u[5]), plus(u[2], u[6]), plus(u[3], u[7]), way);
        four_points(v + 1, 2, minus(u[0], u[4]), eighth_turn(minus(u[1], u[5]), way),
                    quarter_turn(minus(u[2], u[6]), way),
                    quarter_turn(eighth_turn(minus(u[3], u[7]), way), way), way);
    } else {
        const ptrdiff_t stride = 2 * (f->length / radix);
        v[0] = u[0];
        for (int q = 1; 2 * q < radix; q++) {
            const node sum = plus(u[q], u[radix - q]);
            u[radix - q] = minus(u[q], u[radix - q]), u[q] = sum, v[0] = plus(v[0], sum);
        }
        for (int k = 1; 2 * k < radix; k++) {
            node even = u[0], odd = {{0}, {0}};
            for (int q = 1, turn = k; 2 * q < radix; q++, turn += k - (turn + k >= radix) * radix) {
                add_scaled(&even, f->roots[turn * stride], u + q);
                add_scaled(&odd, -f->roots[turn * stride + 1], u + radix - q);
            }
            odd = quarter_turn(odd, way);
            v[k] = plus(even, odd), v[radix - k] = minus(even, odd);
        }
    }
}

/* Between transforms of radix × span points, and `radix` times as many of `span` points. `u` and `v`
   have room for a butterfly. */
INLINE void pass(fourier *f, node *x, node *u, node *v, int radix, ptrdiff_t span, int way) {
    const ptrdiff_t stride = f->length / (radix * span);
    wanted input = f->input, output = f->output;
    SHORT for (node *run = x; run < x + f->length; run += radix * span) {
        SHORT for (ptrdiff_t j = 0; j < span; j++) {
            for (int q = 0; q < radix; q++) {
                u[q] = run[j + q * span];
                if (way == BACK && q && j) u[q] = turned(u[q], f->roots, j * q * stride, way);
            }
            fetch_some(&input, radix), fetch_some(&output, radix);
            butterfly(v, u, f, radix, way);
            for (int q = 0; q < radix; q++) {
                if (way == THERE && q && j) v[q] = turned(v[q], f->roots, j * q * stride, way);
                run[j + q * span] = v[q];
            }
        }
    }
    f->input = input, f->output = output;
}

INLINE void all_passes(fourier *f, node *x, int way) {
#define PASS(radix, most)                     \
    {                                         \
        node u[most], v[most];                \
        pass(f, x, u, v, radix, span, way);   \
    }
    ptrdiff_t span = way == THERE ? f->length : 1;
    SHORT for (int k = 0; k < f->passes; k++) {
        const int radix = f->radices[way == THERE ? k : f->passes - 1 - k];
        if (way == THERE) span /= radix;
        if (radix == 8) PASS(8, 8)
        else if (radix == 4) PASS(4, 4)
        else if (radix == 2) PASS(2, 2)
        else if (radix == 3) PASS(3, 3)
        else if (radix == 5) PASS(5, 5)
        else PASS(radix, LARGEST_RADIX)
        if (way == BACK) span *= radix;
    }
#undef PASS
}

OUTLINE void passes_there(fourier *f, node *x) { all_passes(f, x, THERE); }
OUTLINE void passes_back(fourier *f, node *x) { all_passes(f, x, BACK); }

/* With a large prime factor, the transform is a convolution with a chirp (Bluestein's). */
INLINE void complex_transform(fourier *f, node *x, int way) {
    if (!f->chirp) {
        way == THERE ? passes_there(f, x) : passes_back(f, x);
        return;
    }
    SHORT for (int n = 0; n < f->points; n++) x[n] = turned(x[n], f->chirp, n, way);
    memset((void *)(x + f->points), 0, (f->length - f->points) * sizeof(node));
    passes_there(f, x);
    SHORT for (int k = 0; k < f->length; k++) x[k] = turned(x[k], f->response, k, way);
    passes_back(f, x);
    SHORT for (int k = 0; k < f->points; k++) x[k] = turned(x[k], f->chirp, k, way);
}

/* Between the transform of steps in pairs, as real and imaginary parts, and that of the steps. The
   way there doubles the result. */
INLINE void untangle(const fourier *f, node *x, int way) {
    node *first = x + f->places[0], *last = x + f->places[f->points];
    if (way == THERE) {
        *last = (node){2 * (first->re - first->im), {0}};
        *first = (node){2 * (first->re + first->im), {0}};
    } else {
        *first = (node){first->re + last->re, first->re - last->re};
    }
    SHORT for (int k = 1; 2 * k <= f->points; k++) {
        node *low = x + f->places[k], *high = x + f->places[f->points - k];
        const node even = plus(*low, conjugate(*high));
        const node odd = turned(quarter_turn(minus(*low, conjugate(*high)), way), f->turns, k, way);
        *low = plus(even, odd), *high = conjugate(minus(even, odd));
    }
}

INLINE int is_paired(const fourier *f) { return f->points < f->steps; }

/* Step n of a strip. */
INLINE lanes *step_in(const fourier *f, node *x, int n) {
    return (lanes *)x + (is_paired(f) ? n : 2 * (ptrdiff_t)n);
}

/* Step n's weight, less the doubling by `untangle`. */
INLINE double weight_there(const fourier *f, const double *weights, int n) {
    return is_paired(f) ? weights[n] / 2 : weights[n];
}

/* Returns the sum of the weights times the squares of the steps, as they were. */
OUTLINE double weigh_strip(const fourier *f, node *x, const double *weights) {
    lanes squares = {0}, others = {0};
    for (int n = 0; n < f->steps; n++) {
        const lanes step = *step_in(f, x, n), sum = others + weights[n] * step * step;
        *step_in(f, x, n) = weight_there(f, weights, n) * step;
        others = squares, squares = sum; /* two sums, so that neither waits for the other */
    }
    return sum_of_lanes(squares + others);
}

OUTLINE void strip_there(fourier *f, node *x) {
    if (!is_paired(f))
        SHORT for (int n = 0; n < f->steps; n++) {
            x[n].im = lanes(0);
            if (f->twist) x[n] = turned(x[n], f->twist, n, THERE);
        }
    complex_transform(f, x, THERE);
    if (is_paired(f)) untangle(f, x, THERE);
}

OUTLINE void strip_back(fourier *f, node *x) {
    if (is_paired(f)) untangle(f, x, BACK);
    SHORT for (int k = f->waves; k < f->points; k++)
        x[f->places[k]] = conjugate(x[f->places[f->points - k]]);
    complex_transform(f, x, BACK);
    if (f->twist)
        SHORT for (int n = 0; n < f->steps; n++) x[n] = turned(x[n], f->twist, n, BACK);
}

/* For what a long transform has not asked for, or has lost again: the row this much further on. */
#define AHEAD 6

INLINE void copy_steps(const fourier *f, double **rows, ptrdiff_t first, int width,
                       const double *weights, int inward) {
    for (int n = 0; n < f->steps; n++) {
        double *far = rows[n] + first, *next = rows[n + AHEAD < f->steps ? n + AHEAD : n] + first;
        const double weight = inward ? weight_there(f, weights, n) : weights[n];
        lanes *near = step_in(f, f->buffer, n);
        SHORT for (int j = 0; j < width; j += LANES, near += 2 * (ptrdiff_t)f->room) {
            __builtin_prefetch(next + j, 0, 2);
            if (inward) *near = weight * read_lanes(far + j, width - j);
            else write_lanes(far + j, weight * *near, width - j);
        }
    }
}

INLINE void copy_waves(const fourier *f, double **rows, ptrdiff_t first, int width, int inward) {
    for (int k = 0; k < f->waves; k++) {
        double *far = rows[k] + 2 * first;
        const double *next = rows[k + AHEAD / 2 < f->waves ? k + AHEAD / 2 : k] + 2 * first;
        node *near = f->buffer + f->slots[k];
        SHORT for (int j = 0; j < 2 * width; j += 2 * LANES, near += f->room) {
            const int left = 2 * width - j;
            __builtin_prefetch(next + j, 0, 2), __builtin_prefetch(next + j + LANES, 0, 2);
            if (inward) {
                *near = unzip(read_lanes(far + j, left), read_lanes(far + j + LANES, left - LANES));
            } else {
                const node both = zip(near->re, near->im);
                write_lanes(far + j, both.re, left);
                write_lanes(far + j + LANES, both.im, left - LANES);
            }
        }
    }
}

INLINE wanted block_of(const fourier *f, double **times, double **waves, int of_waves,
                       ptrdiff_t first, ptrdiff_t stop) {
    if (first == stop) return (wanted){0};
    if (of_waves) return (wanted){waves, waves + f->waves, 2 * first, 2 * stop, 2 * first};
    return (wanted){times, times + f->steps, first, stop, first};
}

/* From `times` to `waves`, if there is no way `back`; from `waves` to `times`, if there is no way
   `there`; and with both, from `waves` to themselves, returning the sum of `weigh_strip`. The
   `weights` multiply the steps. */
OUTLINE double transform_columns(fourier *f, double **times, double **waves, ptrdiff_t columns,
                                 const double *weights, int back, int there) {
    double squares = 0;
    for (ptrdiff_t first = 0; first < columns; first += f->strips * LANES) {
        const int width = columns - first < f->strips * LANES ? columns - first : f->strips * LANES;
        if (back) copy_waves(f, waves, first, width, 1);
        else copy_steps(f, times, first, width, weights, 1);
        f->input = block_of(f, times, waves, back, first + width,
                            first + 2 * width < columns ? first + 2 * width : columns);
        f->output = block_of(f, times, waves, there, first, back && there ? first : first + width);
        SHORT for (ptrdiff_t strip = 0; strip * LANES < width; strip++) {
            node *x = f->buffer + strip * f->room;
            if (back) strip_back(f, x);
            if (back && there) squares += weigh_strip(f, x, weights);
            if (there) strip_there(f, x);
        }
        if (there) copy_waves(f, waves, first, width, 0);
        else copy_steps(f, times, first, width, weights, 0);
    }
    return squares;
}
