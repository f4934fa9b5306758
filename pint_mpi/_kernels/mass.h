/* The steps of an iteration for M x = b on ROWS right sides at once, for an M with a unit diagonal.

   With L and U its triangles, the iteration is on (I + L)⁻¹ M (I + U)⁻¹ y = (I + L)⁻¹ b, which takes
   one pass through M (Eisenstat's trick). It runs in single precision, on the residual of an x that
   is kept in double. */
#include "lanes.h"

#define ROWS (2 * LANES)
typedef vector<float> singles;
typedef struct {
    lanes half[2];
} doubles;

/* A floor under the residual, far below its round-off, that keeps slow subnormal numbers away. */
#define FLOOR 1e-25f

typedef struct {
    int size, width;             /* the own unknowns; and those with the ghosts, which come last */
    const int *places;           /* of the caller's unknowns among these */
    const double *scales;        /* what gives M its unit diagonal, in the caller's order */
    entries whole, lower, upper; /* doubles; singles, with the ghosts' columns; singles */
    doubles *b, *x;
    singles *r, *y, *t;
} mass;

/* b from up to ROWS rows, and each one's largest magnitude. Spare lanes repeat the rows. */
OUTLINE void load_right_sides(const mass *m, rows v, double *largest) {
    for (int h = 0; h < 2; h++) {
        const double *lane[LANES];
        alignas(64) double most[LANES] = {0};
        for (int k = 0; k < LANES; k++) lane[k] = row(v, (h * LANES + k) % v.count);
        for (int j = 0; j < m->size; j += LANES) {
            const lanes scales = read_lanes(m->scales + j, m->size - j);
            lanes square[LANES];
            UNROLLED for (int k = 0; k < LANES; k++)
                square[k] = scales * read_lanes(lane[k] + j, m->size - j);
            transpose(square);
            for (int i = 0; i < LANES && j + i < m->size; i++) {
                const double *b = (const double *)(square + i);
                m->b[m->places[j + i]].half[h] = square[i];
                SIMD for (int k = 0; k < LANES; k++)
                    most[k] = fabs(b[k]) > most[k] ? fabs(b[k]) : most[k];
            }
        }
        memcpy(largest + h * LANES, most, sizeof most);
    }
}

/* r = (b − M x) / unit, lane by lane. */
OUTLINE void take_residual(const mass *m, const double *units, int from_zero) {
    const int *starts = m->whole.starts, *columns = m->whole.columns;
    const double *values = (const double *)m->whole.values;
    const lanes inverse[2] = {1 / *(const lanes *)units, 1 / *(const lanes *)(units + LANES)};
    for (int i = 0; i < m->size; i++) {
        lanes low = m->b[i].half[0], high = m->b[i].half[1];
        if (!from_zero)
            SHORT for (int p = starts[i]; p < starts[i + 1]; p++) {
                low -= values[p] * m->x[columns[p]].half[0];
                high -= values[p] * m->x[columns[p]].half[1];
            }
        doubles residual = {low * inverse[0], high * inverse[1]};
        SIMD for (int k = 0; k < ROWS; k++) m->r[i][k] = (float)((double *)&residual)[k] + FLOOR;
    }
}

/* t = (I + U)⁻¹ y. */
OUTLINE void sweep_up(const mass *m) {
    const int *starts = m->upper.starts, *columns = m->upper.columns;
    const float *values = (const float *)m->upper.values;
    singles *t = m->t;
    for (int i = m->size - 1; i >= 0; i--) {
        singles sum = m->y[i];
        SHORT for (int p = starts[i + 1] - 1; p >= starts[i]; p--) sum -= values[p] * t[columns[p]];
        t[i] = sum;
    }
}

/* y gains `length` times (I + L)⁻¹ (r − M t), for the t of `sweep_up`, which this overwrites. */
OUTLINE void sweep_down(const mass *m, float length, int from_zero) {
    const int *starts = m->lower.starts, *columns = m->lower.columns;
    const float *values = (const float *)m->lower.values;
    singles *t = m->t;
    if (from_zero) memset((void *)(t + m->size), 0, (m->width - m->size) * sizeof(singles));
    for (int i = 0; i < m->size; i++) {
        const singles y = from_zero ? singles(0) : m->y[i], own = from_zero ? y : t[i];
        singles sum = m->r[i] - y + own;
        SHORT for (int p = starts[i]; p < starts[i + 1]; p++) sum -= values[p] * t[columns[p]];
        t[i] = sum;
        m->y[i] = y + length * (sum - own);
    }
}

/* x gains unit times t, ghosts and all. */
OUTLINE void add_correction(const mass *m, const double *units, int from_zero) {
    for (int i = 0; i < m->width; i++) {
        double *x = (double *)(m->x + i);
        const float *t = (const float *)(m->t + i);
        SIMD for (int k = 0; k < ROWS; k++) x[k] = (from_zero ? 0 : x[k]) + units[k] * t[k];
    }
}

OUTLINE void store_solutions(const mass *m, rows v) {
    for (int h = 0; h * LANES < v.count; h++)
        for (int j = 0; j < m->size; j += LANES) {
            const lanes scales = read_lanes(m->scales + j, m->size - j);
            lanes square[LANES];
            UNROLLED for (int i = 0; i < LANES; i++)
                square[i] = m->x[m->places[j + i < m->size ? j + i : j]].half[h];
            transpose(square);
            UNROLLED for (int k = 0; k < LANES; k++)
                if (h * LANES + k < v.count)
                    write_lanes(row(v, h * LANES + k) + j, scales * square[k], m->size - j);
        }
}
