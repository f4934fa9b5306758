/* L D U = A, without pivoting, for 8, 4, 2 or 1 complex matrices of one symmetric pattern at once.
   An entry is the real parts of its `lanes` matrices followed by their imaginary parts, so the
   indices are read once for all, and the arithmetic fills the vector registers. */
#include "rows.h"

typedef struct {
    const int *starts, *indices;
} pattern;

typedef struct {
    int size, lanes;
    pattern by_row, by_column; /* of L below its diagonal, sorted; U has the transpose */
    double *lower, *upper;     /* in the order of by_column; one array if A is symmetric */
    double *inverse;           /* of D */
} factors;

#define ENTRY(array, index) ((array) + (ptrdiff_t)(index) * 2 * lanes)

INLINE void subtract_product(double *z, const double *a, const double *b, int lanes) {
    SIMD for (int k = 0; k < lanes; k++) {
        z[k] -= a[k] * b[k] - a[lanes + k] * b[lanes + k];
        z[lanes + k] -= a[k] * b[lanes + k] + a[lanes + k] * b[k];
    }
}

INLINE void set_product(double *z, const double *a, const double *b, int lanes) {
    SIMD for (int k = 0; k < lanes; k++) {
        const double re = a[k] * b[k] - a[lanes + k] * b[lanes + k];
        z[lanes + k] = a[k] * b[lanes + k] + a[lanes + k] * b[k];
        z[k] = re;
    }
}

/* x −= (entries first … end of one column) x_j. Returns x_j in `own`. */
INLINE void eliminate(double *x, double *own, const factors *f, const double *values, int j,
                      int end, int lanes) {
    memcpy(own, ENTRY(x, j), 2 * lanes * sizeof(double));
    for (int p = f->by_column.starts[j]; p < end; p++)
        subtract_product(ENTRY(x, f->by_column.indices[p]), ENTRY(values, p), own, lanes);
}

/* Row by row. `a` is the pattern of A's lower triangle with the diagonal; `below` holds A's values
   on it and `above` those of Aᵀ. `work` is 2 size entries of zeros, and `ends` has room for size.
   */
INLINE void factor_lanes(const factors *f, pattern a, const double *below, const double *above,
                         double *work, int *ends, int lanes) {
    const int symmetric = f->lower == f->upper;
    const size_t bytes = 2 * lanes * sizeof(double);
    double *column = work, *row = symmetric ? work : ENTRY(work, f->size);
    alignas(64) double from_column[16], from_row[16];
    for (int i = 0; i < f->size; i++) {
        ends[i] = f->by_column.starts[i];
        for (int p = a.starts[i]; p < a.starts[i + 1]; p++) {
            memcpy(ENTRY(column, a.indices[p]), ENTRY(above, p), bytes);
            memcpy(ENTRY(row, a.indices[p]), ENTRY(below, p), bytes);
        }
        double *pivot = ENTRY(column, i), *inverse = ENTRY(f->inverse, i);
        for (int q = f->by_row.starts[i]; q < f->by_row.starts[i + 1]; q++) {
            const int j = f->by_row.indices[q], p = ends[j]++;
            eliminate(column, from_column, f, f->lower, j, p, lanes);
            set_product(ENTRY(f->upper, p), from_column, ENTRY(f->inverse, j), lanes);
            if (!symmetric) {
                eliminate(row, from_row, f, f->upper, j, p, lanes);
                set_product(ENTRY(f->lower, p), from_row, ENTRY(f->inverse, j), lanes);
            }
            subtract_product(pivot, ENTRY(f->lower, p), from_column, lanes);
            memset(ENTRY(column, j), 0, bytes);
            memset(ENTRY(row, j), 0, bytes);
        }
        for (int k = 0; k < lanes; k++) {
            const double scale = 1 / (pivot[k] * pivot[k] + pivot[lanes + k] * pivot[lanes + k]);
            inverse[k] = scale * pivot[k];
            inverse[lanes + k] = -scale * pivot[lanes + k];
        }
        memset(pivot, 0, bytes);
        memset(ENTRY(row, i), 0, bytes);
    }
}

/* Solve in place for the complex rows of v, whose entry order[i] is unknown i. Unknowns beyond the
   rows' end have a zero right side. With sign = −1, solve with the conjugate matrices. */
INLINE void solve_lanes(const factors *f, rows v, const int *order, double sign, double *x,
                        int lanes) {
    alignas(64) double own[16];
    for (int i = 0; i < f->size; i++) {
        const ptrdiff_t place = 2 * (ptrdiff_t)order[i];
        for (int k = 0; k < lanes; k++) {
            ENTRY(x, i)[k] = place < v.width ? row(v, k)[place] : 0;
            ENTRY(x, i)[lanes + k] = place < v.width ? sign * row(v, k)[place + 1] : 0;
        }
    }
    for (int j = 0; j < f->size; j++)
        eliminate(x, own, f, f->lower, j, f->by_column.starts[j + 1], lanes);
    for (int j = f->size - 1; j >= 0; j--) {
        set_product(own, ENTRY(x, j), ENTRY(f->inverse, j), lanes);
        for (int p = f->by_column.starts[j + 1] - 1; p >= f->by_column.starts[j]; p--)
            subtract_product(own, ENTRY(f->upper, p), ENTRY(x, f->by_column.indices[p]), lanes);
        memcpy(ENTRY(x, j), own, 2 * lanes * sizeof(double));
        const ptrdiff_t place = 2 * (ptrdiff_t)order[j];
        for (int k = 0; k < lanes && place < v.width; k++) {
            row(v, k)[place] = own[k];
            row(v, k)[place + 1] = sign * own[lanes + k];
        }
    }
}

#define WITH_LANES(function, ...)                                                             \
    (f->lanes == 8   ? function(__VA_ARGS__, 8)                                               \
     : f->lanes == 4 ? function(__VA_ARGS__, 4)                                               \
     : f->lanes == 2 ? function(__VA_ARGS__, 2)                                               \
                     : function(__VA_ARGS__, 1))

OUTLINE void factor(const factors *f, pattern a, const double *below, const double *above,
                    double *work, int *ends) {
    WITH_LANES(factor_lanes, f, a, below, above, work, ends);
}

OUTLINE void solve_factored(const factors *f, rows v, const int *order, double sign, double *work) {
    WITH_LANES(solve_lanes, f, v, order, sign, work);
}
