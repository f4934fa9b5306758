/* Vectors of LANES doubles, for loops that work on as many shifts, steps or columns at once.

   A vector has as many parts as it needs of the CPU's registers, so all versions of the loops lay
   out their arrays alike. GCC's own vectors would be simpler, but where they are wider than the
   registers it builds them in memory, and they take twenty times as long. */
#pragma once
#include "rows.h"

#define LANES 8

/* WIDTH doubles fill a register. */
#if defined(__AVX512F__)
#define WIDTH 8
#define FOR_A_REGISTER(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#elif defined(__AVX2__)
#define WIDTH 4
#define FOR_A_REGISTER(f) f(0), f(1), f(2), f(3)
#else
#define WIDTH 2
#define FOR_A_REGISTER(f) f(0), f(1)
#endif
#define PARTS (LANES / WIDTH)
#define EACH_PART(k) UNROLLED for (int k = 0; k < PARTS; k++)

#define ARITHMETIC(op)                                                  \
    ALWAYS friend vector operator op(const vector &u, const vector &v) { \
        vector result;                                                  \
        EACH_PART(k) result.parts[k] = u.parts[k] op v.parts[k];        \
        return result;                                                  \
    }                                                                   \
    ALWAYS void operator op##=(const vector &v) { *this = *this op v; }

/* A number stands for a vector with it in every lane. */
template <typename number> struct vector {
    typedef number part __attribute__((vector_size(8 * WIDTH), aligned(sizeof(number))));
    part parts[PARTS];

    vector() = default;
    ALWAYS vector(number value) { EACH_PART(k) parts[k] = value - part{}; }
    ALWAYS vector(const vector &v) { *this = v; }
    ALWAYS vector &operator=(const vector &v) {
        EACH_PART(k) parts[k] = v.parts[k];
        return *this;
    }
    ALWAYS number &operator[](int lane) { return ((number *)parts)[lane]; }
    ALWAYS vector operator-() const { return number(-0.0) - *this; }
    ARITHMETIC(+) ARITHMETIC(-) ARITHMETIC(*) ARITHMETIC(/)
};

typedef vector<double> lanes;
struct node {
    lanes re, im;
};

/* The first `count` doubles, and zeros. */
INLINE lanes read_lanes(const double *from, ptrdiff_t count) {
    if (count >= LANES) return *(const lanes *)from;
    alignas(64) double some[LANES];
    SIMD for (long k = 0; k < LANES; k++) some[k] = k < count ? from[k] : 0;
    return *(lanes *)some;
}

INLINE void write_lanes(double *to, lanes values, ptrdiff_t count) {
    if (count >= LANES) {
        *(lanes *)to = values;
        return;
    }
    alignas(64) double some[LANES];
    *(lanes *)some = values;
    SIMD for (long k = 0; k < LANES; k++)
        if (k < count) to[k] = some[k];
}

INLINE double sum_of_lanes(const lanes &v) {
    lanes::part sum = {};
    double total = 0;
    EACH_PART(k) sum += v.parts[k];
    UNROLLED for (int k = 0; k < WIDTH; k++) total += sum[k];
    return total;
}

/* A register whose double k is number `choice(k)` of those in two registers. */
#ifdef __clang__
#define SHUFFLE(a, b, choice) __builtin_shufflevector(a, b, FOR_A_REGISTER(choice))
#else
typedef long long choices __attribute__((vector_size(8 * WIDTH)));
#define SHUFFLE(a, b, choice) __builtin_shuffle(a, b, choices{FOR_A_REGISTER(choice)})
#endif
#define EVEN(k) (2 * k)
#define ODD(k) (2 * k + 1)
#define FIRST_PAIRS(k) (k / 2 + k % 2 * WIDTH)
#define LAST_PAIRS(k) (FIRST_PAIRS(k) + WIDTH / 2)
#define FROM_SECOND(k) (k + 1)
#define FROM_LAST(k) (k + WIDTH - 1)

/* Part k of two vectors in a row. */
#define PART(a, b, k) ((k) < PARTS ? a : b).parts[(k) % PARTS]

/* The even and the odd doubles of two vectors in a row; and back. */
INLINE node unzip(const lanes &a, const lanes &b) {
    node result;
    EACH_PART(k) {
        result.re.parts[k] = SHUFFLE(PART(a, b, 2 * k), PART(a, b, 2 * k + 1), EVEN);
        result.im.parts[k] = SHUFFLE(PART(a, b, 2 * k), PART(a, b, 2 * k + 1), ODD);
    }
    return result;
}

INLINE node zip(const lanes &a, const lanes &b) {
    node result;
    EACH_PART(k) {
        PART(result.re, result.im, 2 * k) = SHUFFLE(a.parts[k], b.parts[k], FIRST_PAIRS);
        PART(result.re, result.im, 2 * k + 1) = SHUFFLE(a.parts[k], b.parts[k], LAST_PAIRS);
    }
    return result;
}

/* From two vectors in a row: the doubles before those of the second, or after those of the first. */
INLINE lanes earlier(const lanes &a, const lanes &b) {
    lanes result;
    EACH_PART(k) result.parts[k] = SHUFFLE(PART(a, b, PARTS + k - 1), b.parts[k], FROM_LAST);
    return result;
}

INLINE lanes later(const lanes &a, const lanes &b) {
    lanes result;
    EACH_PART(k) result.parts[k] = SHUFFLE(a.parts[k], PART(a, b, k + 1), FROM_SECOND);
    return result;
}

INLINE void transpose_registers(lanes::part block[WIDTH]) {
    UNROLLED for (int size = 1; size < WIDTH; size *= 2) {
        lanes::part old[WIDTH];
        UNROLLED for (int k = 0; k < WIDTH; k++) old[k] = block[k];
        UNROLLED for (int k = 0; k < WIDTH / 2; k++) {
            block[k] = SHUFFLE(old[2 * k], old[2 * k + 1], EVEN);
            block[WIDTH / 2 + k] = SHUFFLE(old[2 * k], old[2 * k + 1], ODD);
        }
    }
}

INLINE void transpose(lanes square[LANES]) {
    lanes old[LANES];
    UNROLLED for (int k = 0; k < LANES; k++) old[k] = square[k];
    EACH_PART(i) EACH_PART(j) {
        lanes::part block[WIDTH];
        UNROLLED for (int k = 0; k < WIDTH; k++) block[k] = old[i * WIDTH + k].parts[j];
        transpose_registers(block);
        UNROLLED for (int k = 0; k < WIDTH; k++) square[j * WIDTH + k].parts[i] = block[k];
    }
}

INLINE void add_scaled(node *sum, double weight, const node *x) {
    sum->re += weight * x->re;
    sum->im += weight * x->im;
}
