/* Vectors of LANES doubles, for loops that work on as many shifts, steps or columns at once. */
#pragma once
#include "dispatch.h"

#define LANES 8
typedef double lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));
typedef struct {
    lanes re, im;
} node;

/* For loops of a few turns, whose unrolled form spends longer on choosing where to start. */
#define SHORT _Pragma("GCC unroll 1")
#define UNROLLED _Pragma("GCC unroll 16")

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef long long choices __attribute__((vector_size(sizeof(lanes))));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (choices){__VA_ARGS__})
#endif

/* The first `count` doubles, and zeros. */
INLINE lanes read_lanes(const double *from, ptrdiff_t count) {
    if (count >= LANES) return *(const lanes *)from;
    _Alignas(64) double some[LANES];
    SIMD for (long k = 0; k < LANES; k++) some[k] = k < count ? from[k] : 0;
    return *(lanes *)some;
}

INLINE void write_lanes(double *to, lanes values, ptrdiff_t count) {
    if (count >= LANES) {
        *(lanes *)to = values;
        return;
    }
    _Alignas(64) double some[LANES];
    *(lanes *)some = values;
    SIMD for (long k = 0; k < LANES; k++)
        if (k < count) to[k] = some[k];
}

INLINE double sum_of_lanes(lanes v) {
    return ((v[0] + v[1]) + (v[2] + v[3])) + ((v[4] + v[5]) + (v[6] + v[7]));
}

/* The even and the odd doubles of a pair of vectors; and back. */
INLINE node unzip(lanes a, lanes b) {
    return (node){SHUFFLE(a, b, 0, 2, 4, 6, 8, 10, 12, 14), SHUFFLE(a, b, 1, 3, 5, 7, 9, 11, 13, 15)};
}

INLINE node zip(lanes a, lanes b) {
    return (node){SHUFFLE(a, b, 0, 8, 1, 9, 2, 10, 3, 11), SHUFFLE(a, b, 4, 12, 5, 13, 6, 14, 7, 15)};
}

INLINE void transpose(lanes square[LANES]) {
    UNROLLED for (int round = 0; round < 3; round++) {
        node pairs[LANES / 2];
        UNROLLED for (int k = 0; k < LANES / 2; k++)
            pairs[k] = unzip(square[2 * k], square[2 * k + 1]);
        UNROLLED for (int k = 0; k < LANES / 2; k++)
            square[k] = pairs[k].re, square[LANES / 2 + k] = pairs[k].im;
    }
}

INLINE void add_scaled(node *sum, double weight, const node *x) {
    sum->re += weight * x->re;
    sum->im += weight * x->im;
}
