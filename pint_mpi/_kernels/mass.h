/* The steps of an iteration for M x = b on ROWS right sides at once, for an M with a unit diagonal.

   With L and U its triangles, the iteration is on (I + L)⁻¹ M (I + U)⁻¹ y = (I + L)⁻¹ b, which takes
   one pass through M (Eisenstat's trick). It runs in single precision, on the residual of an x that
   is kept in double. */
#include "dispatch.h"

#define ROWS 16
typedef float singles __attribute__((vector_size(ROWS * sizeof(float))));
typedef double doubles __attribute__((vector_size(ROWS * sizeof(double)), aligned(64)));

/* A floor under the residual, far below its round-off, that keeps slow subnormal numbers away. */
#define FLOOR 1e-25f

typedef struct {
    const int *starts, *columns;
    const void *values;
} entries;

typedef struct {
    int size, width;             /* the own unknowns; and those with the ghosts, which come last */
    const int *places;           /* of the caller's unknowns among these */
    const double *scales;        /* what gives M its unit diagonal, in the caller's order */
    entries whole, lower, upper; /* doubles; singles, with the ghosts' columns; singles */
    doubles *b, *x;
    singles *r, *y, *t;
} mass;

/* b from up to ROWS rows, and each one's largest magnitude. Spare lanes repeat the rows. */
CLONED void load_right_sides(const mass *m, rows v, double *largest) {
    const double *lane[ROWS];
    _Alignas(64) double most[ROWS] = {0};
    for (int k = 0; k < ROWS; k++) lane[k] = row(v, k % v.count);
    for (int j = 0; j < m->size; j++) {
        double *b = (double *)(m->b + m->places[j]);
        SIMD for (int k = 0; k < ROWS; k++) {
            b[k] = m->scales[j] * lane[k][j];
            most[k] = fabs(b[k]) > most[k] ? fabs(b[k]) : most[k];
        }
    }
    memcpy(largest, most, sizeof most);
}

/* r = (b − M x) / unit, lane by lane. */
CLONED void take_residual(const mass *m, const double *units, int from_zero) {
    const double *values = m->whole.values;
    _Alignas(64) double inverse[ROWS];
    for (int k = 0; k < ROWS; k++) inverse[k] = 1 / units[k];
    for (int i = 0; i < m->size; i++) {
        _Alignas(64) double sum[ROWS];
        memcpy(sum, m->b + i, sizeof sum);
        if (!from_zero)
            for (int p = m->whole.starts[i]; p < m->whole.starts[i + 1]; p++) {
                const double *x = (const double *)(m->x + m->whole.columns[p]);
                SIMD for (int k = 0; k < ROWS; k++) sum[k] -= values[p] * x[k];
            }
        float *r = (float *)(m->r + i);
        SIMD for (int k = 0; k < ROWS; k++) r[k] = (float)(sum[k] * inverse[k]) + FLOOR;
    }
}

/* t = (I + U)⁻¹ y. */
CLONED void sweep_up(const mass *m) {
    const int *starts = m->upper.starts, *columns = m->upper.columns;
    const float *values = m->upper.values;
    singles *t = m->t;
    for (int i = m->size - 1; i >= 0; i--) {
        singles sum = m->y[i];
        for (int p = starts[i + 1] - 1; p >= starts[i]; p--) sum -= values[p] * t[columns[p]];
        t[i] = sum;
    }
}

/* y gains `length` times (I + L)⁻¹ (r − M t), for the t of `sweep_up`, which this overwrites. */
CLONED void sweep_down(const mass *m, float length, int from_zero) {
    const int *starts = m->lower.starts, *columns = m->lower.columns;
    const float *values = m->lower.values;
    singles *t = m->t;
    if (from_zero) memset(t + m->size, 0, (m->width - m->size) * sizeof(singles));
    for (int i = 0; i < m->size; i++) {
        const singles y = from_zero ? (singles){0} : m->y[i], own = from_zero ? y : t[i];
        singles sum = m->r[i] - y + own;
        for (int p = starts[i]; p < starts[i + 1]; p++) sum -= values[p] * t[columns[p]];
        t[i] = sum;
        m->y[i] = y + length * (sum - own);
    }
}

/* x gains unit times t, ghosts and all. */
CLONED void add_correction(const mass *m, const double *units, int from_zero) {
    for (int i = 0; i < m->width; i++) {
        double *x = (double *)(m->x + i);
        const float *t = (const float *)(m->t + i);
        SIMD for (int k = 0; k < ROWS; k++) x[k] = (from_zero ? 0 : x[k]) + units[k] * t[k];
    }
}

CLONED void store_solutions(const mass *m, rows v) {
    for (int first = 0; first < m->size; first += 64) {
        const int end = first + 64 < m->size ? first + 64 : m->size;
        for (int k = 0; k < v.count; k++)
            for (int j = first; j < end; j++)
                row(v, k)[j] = m->scales[j] * m->x[m->places[j]][k];
    }
}
