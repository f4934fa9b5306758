"""Each compiled loop against NumPy. tests/mpi/test_parallel.py has the Kronecker sums."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dstn

from pint_mpi import Grid, Problem, Solver
from pint_mpi import _kernels as kernels
from pint_mpi._optimality.convergence import Range
from pint_mpi._parallel.parts import Parts
from pint_mpi._parallel.slabs import Slabs
from pint_mpi._parallel.team import Team
from pint_mpi._preconditioners.fourier import Fourier
from pint_mpi._shifted.coarsening import Interpolation
from pint_mpi._shifted.cycle import ByCycle, hierarchy
from pint_mpi._space import sine
from pint_mpi._space.factors import ComplexFactors, Ordering
from pint_mpi._space.operators import Diagonal, Stencil

RANDOM = st.integers(0, 2**32).map(np.random.default_rng)
SIZES = st.integers(1, 70)


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@given(st.integers(0, 200), st.integers(1, 70))
def test_slabs_partition_evenly(total, ranks):
    slabs = Slabs(total, ranks)
    parts = [list(range(total)[slabs.of(rank)]) for rank in range(ranks)]
    assert parts == [part.tolist() for part in np.array_split(np.arange(total), ranks)]


@given(RANDOM, SIZES)
def test_vector_updates(rng, size):
    x, r, d, q = vectors = rng.normal(size=(4, size))
    expected = [x + 0.3 * d, r - 0.3 * q, 2 * d - q, q.copy()]
    assert kernels.step(x, r, d, q, 0.3) == pytest.approx(expected[1] @ expected[1])
    kernels.update(d, 2, q, -1)
    np.testing.assert_allclose(vectors, expected, atol=1e-14)


@given(RANDOM, st.integers(0, 5), SIZES)
def test_adding_to_columns(rng, steps, width):
    v, columns = rng.normal(size=(steps, width)), np.flatnonzero(rng.random(width) < 0.3)
    values = rng.normal(size=(steps, len(columns)))
    expected = v + values @ np.eye(width)[columns]
    kernels.add_to_columns(v, columns.astype(np.intc), values)
    assert np.array_equal(v, expected)


@given(RANDOM, st.integers(1, 300) | st.sampled_from([67, 134, 2 * 61 * 7, 1024, 2018]), SIZES)
@pytest.mark.parametrize("twisted", [False, True])
def test_ffts_of_any_length(twisted, rng, steps, width):
    """No column feels the round-off of a far larger one."""
    sizes, (first, second) = 10 ** rng.uniform(-30, 30, width), rng.uniform(1, 2, (2, steps, 1))
    twist = np.exp(1j * rng.normal(size=(steps, 1))) if twisted else 1
    signal = rng.normal(size=(steps, width))
    fourier, rows = Fourier(Team(), steps, width, twist[:, 0] if twisted else None), signal * sizes
    fourier.forward(rows, first[:, 0])
    expected = np.fft.fft(first * twist * signal, axis=0)[fourier.frequencies]
    assert sorted(fourier.frequencies) == list(range(steps if twisted else steps // 2 + 1))
    assert abs(fourier.spectrum / sizes - expected).max() < 1e-14 * steps**0.5
    squares = fourier.reweigh(second[:, 0] / steps)
    assert squares == pytest.approx(steps * np.sum(second * (first * signal * sizes) ** 2))
    fourier.backward(rows, first[:, 0] / steps)
    assert abs(rows / sizes - first**2 * second * signal).max() < 1e-13


@given(RANDOM, st.integers(1, 80), st.integers(0, 3), st.booleans())
def test_stencils(rng, size, axes, symmetric):
    strides = rng.integers(1, size + 1, axes).tolist()
    offsets, bands = [0], [rng.normal(size=size)]
    for stride in strides:
        below, above = rng.normal(size=(2, size - stride))
        offsets += [-stride, stride]
        bands += [
            np.r_[np.zeros(stride), above if symmetric else below],
            np.r_[above, np.zeros(stride)],
        ]
    operator = Stencil(offsets, np.array(bands)) if axes else Diagonal(bands[0])
    matrix = sum(band[:, None] * np.eye(size, k=k) for band, k in zip(bands, offsets, strict=True))
    rows = rng.normal(size=(3, size))
    np.testing.assert_allclose(operator(rows), rows @ matrix.T, atol=1e-12)
    np.testing.assert_allclose(operator.sparse.toarray(), matrix, atol=1e-12)


@given(RANDOM, st.integers(1, 9), SIZES)
def test_cyclic_recurrences(rng, steps, width):
    (gain, ratio, push), v = rng.uniform(-1, 1, (3, width)), rng.normal(size=(steps, width))
    out, shift = np.empty_like(v), np.eye(steps, k=-1) + 0.2 * np.eye(steps, k=steps - 1)
    squares = kernels.recur(v, out, np.array([gain, ratio, push, 0.2 / (1 - 0.2 * ratio**steps)]))
    inverses = np.linalg.inv(np.eye(steps) - ratio[:, None, None] * shift)
    np.testing.assert_allclose(
        out, gain * v + push * np.einsum("jmn,nj->mj", inverses, shift @ v), atol=1e-12
    )
    assert squares == pytest.approx(np.vdot(out, out))


@given(RANDOM, st.integers(1, 9), SIZES)
def test_tridiagonal_solves(rng, steps, width):
    head, beside, v = (
        rng.uniform(1, 2, width),
        rng.uniform(-1, 1, width),
        rng.normal(size=(steps, width)),
    )
    tail, x = (0.3 + beside**2) / head, v.copy()
    kernels.tridiagonal(x, np.array([head, tail, beside]), 0.3, np.empty_like(v))
    padded = np.pad(x, ((1, 1), (0, 0)))
    product = (head + tail * (np.arange(steps) > 0)[:, None]) * x + beside * (
        padded[2:] + padded[:-2]
    )
    np.testing.assert_allclose(product, v, atol=1e-11)


@given(RANDOM, st.integers(0, 9), SIZES)
def test_zigzag(rng, steps, width):
    v = rng.normal(size=(steps, width))
    moves = np.diff(v, axis=0)
    runs = np.array([moves[:-2], -moves[1:-1], moves[2:]])
    expected = max(runs.min(axis=0).max(initial=0), (-runs).min(axis=0).max(initial=0))
    assert kernels.zigzag(v) == expected


@given(RANDOM, st.integers(0, 11), SIZES)
def test_tallies_and_ranges(rng, steps, width):
    v = rng.normal(size=(steps, width))
    ends = [v.min(axis=0, initial=np.inf), v.max(axis=0, initial=-np.inf)]
    sums = [v.sum(axis=0), np.square(v).sum(axis=0)]
    np.testing.assert_allclose(kernels.tally(v), ends + sums, atol=1e-14)
    if steps:
        v[rng.integers(steps), 0], ends[0][0], ends[1][0] = np.nan, -np.inf, np.inf
    assert np.array_equal(Range.of(v, Team()), ends)


@given(RANDOM, st.lists(st.integers(1, 9), min_size=1, max_size=3))
def test_sine_transforms(rng, box):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sine, "LONGEST_DENSE", 6)
        basis = sine.SineBasis(tuple(box), [1] * len(box), 0)
    values = rng.normal(size=(3, *box))
    rows = values.reshape(3, -1).copy()
    basis.transform(rows)
    waves = np.ix_(range(3), *(axis.waves - 1 for axis in basis.axes))
    expected = dstn(values, 1, axes=range(1, len(box) + 1), norm="ortho")[waves]
    np.testing.assert_allclose(rows, expected.reshape(3, -1), atol=1e-13)
    basis.transform(rows, inverse=True)
    np.testing.assert_allclose(rows, values.reshape(3, -1), atol=1e-13)


@given(RANDOM, st.integers(1, 30), st.integers(0, 19), st.booleans(), st.booleans())
def test_complex_factors(rng, size, count, symmetric, conjugate):
    matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.1)
    matrices = [sp.eye_array(size), sp.csr_array(matrix + symmetric * matrix.T)]
    weights, ordering = complex_normal(rng, count, 2) + np.array([40, 0]), Ordering.of(matrices[1])
    right_sides = complex_normal(rng, count, size)
    rows = right_sides.copy()
    ComplexFactors(matrices, weights, ordering).solve(rows, conjugate)
    a, b = (weights.conj() if conjugate else weights).T[..., None]
    np.testing.assert_allclose(a * rows + b * (rows @ matrices[1].T), right_sides, atol=1e-11)
    generic = ordering.pattern.toarray() * rng.uniform(1, 2, (size, size))
    cholesky = np.linalg.cholesky(generic + generic.T + 200 * np.eye(size))
    assert ordering.entries == np.count_nonzero(np.tril(cholesky, -1))


@given(RANDOM, st.integers(1, 19), st.booleans(), st.integers(0, 2))
@pytest.mark.parametrize("side", range(1, 6))
def test_a_v_cycle_is_the_two_grid_method(side, rng, count, lumped, real):
    """With up to `side` entries on each side of the diagonal, since short rows have own loops."""
    size = 31
    ties = sum(np.eye(size, k=k) for k in rng.choice(range(1, 9), side, replace=False))
    ties = ties * rng.uniform(-0.2, 1, ties.shape).clip(0)
    stiffness = np.diag((ties + ties.T).sum(axis=1) + 0.1) - ties - ties.T
    mass = np.diag(rng.uniform(1, 2, size)) + (0 if lumped else 0.1 * np.abs(stiffness))
    p = (np.eye(size) + (np.eye(size, k=1) + np.eye(size, k=-1)) / 2)[:, 1::2]
    a, b = complex_normal(rng, 2, count) + 5
    right_sides = complex_normal(rng, count, size)
    for values in (a, b, right_sides):
        values[:real].imag = 0
    rows = right_sides.copy()
    parts = Parts.whole(size)
    given = Interpolation(sp.csr_array(p), parts, Parts.whole(p.shape[1]))
    coarsening = SimpleNamespace(
        interpolation=lambda *_: given,
        operators=lambda *matrices: map(given.galerkin, matrices[:2]),
    )
    levels = hierarchy(*map(sp.csr_array, (mass, stiffness)), parts, coarsening)
    repeats = int(rng.integers(1, 4))
    ByCycle(levels, a, b, repeats).solve(rows)
    for k in range(count):
        matrix, x = a[k] * mass + b[k] * stiffness, np.zeros(size, complex)
        down, up = np.linalg.inv(np.tril(matrix)), np.linalg.inv(np.triu(matrix))
        for correction in (down, down, p @ np.linalg.inv(p.T @ matrix @ p) @ p.T, up, up) * repeats:
            x += correction @ (right_sides[k] - matrix @ x)
        np.testing.assert_allclose(rows[k], x, atol=1e-11)


def test_wrong_arrays_are_refused():
    with pytest.raises(ValueError, match="contiguous"):
        kernels.update(np.ones(4), 1, np.ones(5), 1)
    with pytest.raises(ValueError, match="contiguous"):
        kernels.zigzag(np.ones((4, 6))[:, ::2])
    with pytest.raises(TypeError):
        kernels.zigzag(np.ones((4, 6), np.float32))


@pytest.mark.parametrize(
    "options", [{}, {"layout": "time"}, {"spatial_solver": "multigrid"}, {"spatial_solver": "lu"}]
)
def test_an_iteration_allocates_no_space_time_array(options):
    solver = Solver(
        Problem(Grid((48, 48)), horizon=1, steps=600, gamma=1e-3, target="x < t"), **options
    )
    extra = []

    def note(*_):
        current, peak = tracemalloc.get_traced_memory()
        extra.append(peak - current)
        tracemalloc.reset_peak()

    solver._progress = note
    tracemalloc.start()
    solver.solve()
    tracemalloc.stop()
    assert max(extra[1:]) < 8 * 600 * 47**2 / 5
