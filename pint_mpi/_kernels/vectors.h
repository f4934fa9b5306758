/* Fused vector updates, and the folding around a sine transform. */
#include "rows.h"

OUTLINE double step_along(double *x, double *r, const double *d, const double *q, double length,
                          ptrdiff_t size) {
    double total = 0;
    SIMD_SUM for (ptrdiff_t i = 0; i < size; i++) {
        const double residual = r[i] - length * q[i];
        x[i] += length * d[i];
        r[i] = residual;
        total += residual * residual;
    }
    return total;
}

OUTLINE void combine(double *y, double keep, const double *x, double add, ptrdiff_t size) {
    SIMD for (ptrdiff_t i = 0; i < size; i++) y[i] = keep * y[i] + add * x[i];
}

/* Each row of `nodes` is `length` layers. Its mirrored layers become their sums, in the first half
   of the row of `folded`, and their differences, in the second; or the transpose of that if `back`.
   */
OUTLINE void fold_layers(rows nodes, rows folded, ptrdiff_t length, int back) {
    const ptrdiff_t size = nodes.width / length, pairs = length / 2, sums = length - pairs;
    for (ptrdiff_t n = 0; n < nodes.count; n++) {
        for (ptrdiff_t k = 0; k < pairs; k++) {
            double *left = row(nodes, n) + k * size;
            double *right = row(nodes, n) + (length - 1 - k) * size;
            double *even = row(folded, n) + k * size, *odd = even + sums * size;
            const double *a = back ? even : left, *b = back ? odd : right;
            double *sum = back ? left : even, *difference = back ? right : odd;
            SIMD for (ptrdiff_t i = 0; i < size; i++) {
                const double first = a[i], second = b[i];
                sum[i] = first + second;
                difference[i] = first - second;
            }
        }
        double *middle = row(nodes, n) + pairs * size, *copy = row(folded, n) + pairs * size;
        memcpy(back ? middle : copy, back ? copy : middle, (sums - pairs) * size * sizeof(double));
    }
}
