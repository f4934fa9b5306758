/* What all the loops share. setup.py compiles them once for each kind of CPU. */
#pragma once
#include <math.h>
#include <stddef.h>
#include <string.h>

#define ALWAYS inline __attribute__((always_inline))
#define INLINE static ALWAYS
#define OUTLINE static __attribute__((noinline))
#define SIMD _Pragma("omp simd")
#define SIMD_SUM _Pragma("omp simd reduction(+ : total)")
/* For loops of a few turns, whose unrolled form spends longer on choosing where to start. */
#define SHORT _Pragma("GCC unroll 1")
#define UNROLLED _Pragma("GCC unroll 16")

/* A matrix of doubles whose rows are contiguous. The stride, in doubles, may be negative. */
typedef struct {
    double *data;
    ptrdiff_t count, width, stride;
} rows;

INLINE double *row(rows a, ptrdiff_t n) { return a.data + n * a.stride; }

/* A sparse matrix in compressed rows. */
typedef struct {
    const int *starts, *columns;
    const void *values;
} entries;
