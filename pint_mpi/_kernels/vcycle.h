/* The steps of a V-cycle for (σ M + A) x = b on LANES shifts σ at once. The real matrices are read once for
   all of them, and each node's real and imaginary parts fill one vector register each. */
#include "dispatch.h"

#define LANES 8
typedef double lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));
typedef struct {
    lanes re, im;
} node;

typedef struct {
    int size, width; /* the own unknowns; and those with the ghosts, which come after them */
    const int *starts, *diagonal, *columns; /* sorted compressed rows, and their diagonal */
    const double *a, *m;                    /* A and M on that one pattern */
    int lumped;                             /* M is diagonal */
    const int *p_starts, *p_columns;        /* the interpolation to the finer level */
    const double *p;
    node *x, *b;
} level;

INLINE node times(node u, node v) {
    return (node){u.re * v.re - u.im * v.im, u.re * v.im + u.im * v.re};
}

INLINE void add_scaled(node *sum, double weight, const node *x) {
    sum->re += weight * x->re;
    sum->im += weight * x->im;
}

/* Take entries first, first + step, … (short of end) of σ M + A, times x, from r. */
INLINE void subtract(node *r, const level *l, node shift, int first, int end, int step,
                     int lumped) {
    node mass = {{0}, {0}};
    for (int k = first; k != end; k += step) {
        const node *x = l->x + l->columns[k];
        add_scaled(r, -l->a[k], x);
        if (!lumped) add_scaled(&mass, l->m[k], x);
    }
    if (!lumped) {
        mass = times(shift, mass);
        add_scaled(r, -1, &mass);
    }
}

/* A Gauss–Seidel sweep. The neighbour just updated comes last, so that the rest need not wait. */
INLINE void smooth(const level *l, node shift, int step, int from_zero, int lumped) {
    for (int i = step > 0 ? 0 : l->size - 1; 0 <= i && i < l->size; i += step) {
        const int first = l->starts[i], own = l->diagonal[i], end = l->starts[i + 1];
        const lanes re = l->a[own] + l->m[own] * shift.re, im = l->m[own] * shift.im;
        const lanes scale = 1 / (re * re + im * im);
        node r = l->b[i];
        if (step > 0) {
            if (!from_zero) subtract(&r, l, shift, own + 1, end, 1, lumped);
            subtract(&r, l, shift, first, own, 1, lumped);
        } else {
            subtract(&r, l, shift, first, own, 1, lumped);
            subtract(&r, l, shift, end - 1, own, -1, lumped);
        }
        l->x[i] = times((node){re * scale, -im * scale}, r);
    }
}

CLONED void sweep(const level *l, const node *shift, int backward, int from_zero) {
    if (backward) l->lumped ? smooth(l, *shift, -1, 0, 1) : smooth(l, *shift, -1, 0, 0);
    else if (from_zero) l->lumped ? smooth(l, *shift, 1, 1, 1) : smooth(l, *shift, 1, 1, 0);
    else l->lumped ? smooth(l, *shift, 1, 0, 1) : smooth(l, *shift, 1, 0, 0);
}

INLINE void restrict_rows(const level *coarse, const level *l, node shift, int lumped) {
    for (int i = 0; i < l->size; i++) {
        node r = l->b[i];
        subtract(&r, l, shift, l->starts[i], l->starts[i + 1], 1, lumped);
        if (lumped) {
            const node mass = times(shift, l->x[i]);
            add_scaled(&r, -l->m[l->diagonal[i]], &mass);
        }
        for (int k = coarse->p_starts[i]; k < coarse->p_starts[i + 1]; k++)
            add_scaled(coarse->b + coarse->p_columns[k], coarse->p[k], &r);
    }
}

/* The coarse b is Pᵀ times the fine residual. */
CLONED void restrict_residual(const level *coarse, const level *fine, const node *shift) {
    memset(coarse->b, 0, coarse->width * sizeof(node));
    if (fine->lumped) restrict_rows(coarse, fine, *shift, 1);
    else restrict_rows(coarse, fine, *shift, 0);
}

/* The fine x gains P times the coarse one. */
CLONED void interpolate(const level *coarse, const level *fine) {
    for (int i = 0; i < fine->size; i++) {
        node x = fine->x[i];
        for (int k = coarse->p_starts[i]; k < coarse->p_starts[i + 1]; k++)
            add_scaled(&x, coarse->p[k], coarse->x + coarse->p_columns[k]);
        fine->x[i] = x;
    }
}

/* b from up to LANES complex rows. Spare lanes repeat them. */
CLONED void load_lanes(const level *l, rows v) {
    const double *lane[LANES];
    for (int k = 0; k < LANES; k++) lane[k] = row(v, k % v.count);
    for (ptrdiff_t i = 0; i < l->size; i++) {
        double *b = (double *)(l->b + i);
#pragma GCC unroll 8
        for (int k = 0; k < LANES; k++) b[k] = lane[k][2 * i], b[LANES + k] = lane[k][2 * i + 1];
    }
}

/* The rows become `scale` times x. */
CLONED void store_lanes(const level *l, rows v, const node *scale) {
    double *lane[LANES];
    for (int k = 0; k < LANES; k++) lane[k] = row(v, k % v.count);
    for (ptrdiff_t i = 0; i < l->size; i++) {
        const node x = times(*scale, l->x[i]);
#pragma GCC unroll 8
        for (int k = 0; k < LANES; k++) lane[k][2 * i] = x.re[k], lane[k][2 * i + 1] = x.im[k];
    }
}
