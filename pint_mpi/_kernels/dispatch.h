/* Each CLONED function is compiled for AVX-512, AVX2 and the baseline; the loader picks one for the
   CPU that it runs on. Elsewhere than on x86-64 with glibc there is one plain version. */
#pragma once
#include <math.h>
#include <stddef.h>
#include <string.h>

#if defined(ONE_VERSION) /* for the CPU that the compiler is told of */
#define CLONED static __attribute__((noinline))
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define CLONED static __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__GLIBC__) && (__clang_major__ >= 15 || __GNUC__ >= 6)
#define CLONED static __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define CLONED static
#endif

#define INLINE static inline __attribute__((always_inline))
#define SIMD _Pragma("omp simd")
#define SIMD_SUM _Pragma("omp simd reduction(+ : total)")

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
