"""Communication, against global indices."""

import os
import resource
import sys

import numpy as np
import pytest

from pint_mpi._optimality.kronecker import KroneckerSum, Term, TimeMatrix
from pint_mpi._parallel import transpose
from pint_mpi._parallel.exchanges import ByCopies, ByMessages
from pint_mpi._parallel.shared import shared_array
from pint_mpi._parallel.slabs import Slabs
from pint_mpi._parallel.team import Team
from pint_mpi._parallel.timeline import Timeline
from pint_mpi._preconditioners.fourier import Fourier
from pint_mpi._space.operators import Compressed, Diagonal, Stencil

SEEDS = range(25)


@pytest.fixture
def random(request, monkeypatch):
    """A generator for the seed, which may also make the exchanges tiny, and shared."""
    rng = np.random.default_rng(request.param)
    if request.param % 2:
        monkeypatch.setattr(transpose, "MESSAGE_BYTES", 0)
        monkeypatch.setattr(transpose, "ROUND_BYTES", int(rng.integers(1, 400)))
    if request.param % 4 > 1:
        monkeypatch.setattr(transpose, "LEAST_SHARED_BYTES", 0)
        monkeypatch.setattr(transpose, "PAGE_BYTES", 0)
    return rng


@pytest.mark.parametrize("random", SEEDS, indirect=True)
@pytest.mark.parametrize("unit", [1.0, 1 + 2j])
@pytest.mark.parametrize("resident", [False, True])
def test_transposes_follow_global_indices(random, unit, resident):
    team, (rows, columns) = Team(), random.integers(1, 24, 2).tolist()
    whole = unit * np.arange(rows * columns).reshape(rows, columns)
    panels = transpose.cut_into_panels(team, rows, columns)
    exchange = transpose.Transpose(team, rows, panels, type(unit))
    slab, returned = whole[exchange.own].copy(), np.zeros_like(whole[exchange.own])
    if resident:
        exchange.resident[:], slab = slab, exchange.resident
    seen = np.zeros(whole.shape)
    for panel in panels:
        for steps, values in exchange.fetch(slab, panel):
            assert np.array_equal(values, whole[steps, panel.own])
            seen[steps, panel.own] += 1
        for steps, values in exchange.pieces(returned, panel):
            values[:] = -whole[steps, panel.own]
        exchange.deliver(returned, panel)
    assert (team.reduce_array(seen) == 1).all()
    assert np.array_equal(returned, -slab)
    assert exchange.exchange.buffer.size * 8 <= max(transpose.ROUND_BYTES, 8 * rows)
    is_shared = team.size > 1 and not transpose.LEAST_SHARED_BYTES and sys.platform == "linux"
    assert isinstance(exchange.exchange, ByCopies) == is_shared
    assert (exchange.whole is not None) == (is_shared and resident)
    staying = sum(len(slab) * (panel.own.stop - panel.own.start) for panel in panels)
    moved, counted = team.sum(2 * (slab.size - staying) * whole.itemsize, team.traffic["bytes"])
    assert counted == moved


@pytest.mark.parametrize("obstacle", ["another machine", "no such call", "no room", "ulimit -v"])
def test_one_rank_that_cannot_share_makes_all_send_messages(obstacle, monkeypatch):
    def refuse(*_):
        raise OSError("refused")

    team = Team()
    if obstacle == "another machine" and team.rank == team.size - 1:
        monkeypatch.setattr(os, "readlink", lambda path: "/some/other/file")
    elif obstacle == "no such call":
        monkeypatch.delattr(os, "memfd_create", raising=False)
    elif obstacle == "no room" and team.rank == 0:
        monkeypatch.setattr(os, "ftruncate", refuse)
    elif obstacle == "ulimit -v" and team.rank == team.size // 2:
        monkeypatch.setattr(resource, "getrlimit", lambda kind: (2**40, 2**40))
    files = len(os.listdir("/dev/fd"))
    assert shared_array(team, (3, 5), float) is None
    assert len(os.listdir("/dev/fd")) == files


def test_counts_stay_small_beyond_2_to_the_31_elements():
    team, rows, columns = Team(), 2**14, 2**22
    width = transpose.cut_into_panels(team, rows, columns)[0].columns.stop
    sides = ByMessages(team, Slabs(rows, team.size), np.empty(0)).describe(width, columns)
    assert max(number for counts, offsets, _ in sides for number in counts + offsets) < 2**26


@pytest.mark.parametrize("random", SEEDS, indirect=True)
@pytest.mark.parametrize("twisted", [False, True])
def test_fourier_is_numpys_fft(random, twisted):
    team, (steps, columns) = Team(), random.integers(1, 30, 2).tolist()
    whole, (first, second) = random.normal(size=(steps, columns)), random.normal(size=(2, steps))
    twist = np.exp(1j * random.normal(size=steps)) if twisted else np.ones(steps)
    fourier = Fourier(team, steps, columns, twist if twisted else None)
    rows = whole[(own := Timeline(team, steps).own)].copy()
    fourier.forward(rows, second)
    if random.random() < 0.5:
        fourier.free()
    fourier.forward(rows, first)
    spectrum = np.fft.fft((first * twist)[:, None] * whole, axis=0)
    np.testing.assert_allclose(fourier.spectrum, spectrum[fourier.frequencies], atol=1e-12)
    fourier.reweigh(second)
    fourier.backward(rows, first)
    expected = (steps**2 * first**2 * second)[:, None] * whole
    np.testing.assert_allclose(rows, expected[own], atol=1e-9)


def random_operators(rng, size):
    """Each kind, with its dense matrix."""
    strides = rng.integers(1, size + 1, rng.integers(1, 4)).tolist()
    offsets = [0, *(sign * stride for stride in strides for sign in (-1, 1))]
    diagonals = [rng.normal(size=(size, 1)) * np.eye(size, k=offset) for offset in offsets]
    stencil = Stencil(offsets, np.sum(diagonals, axis=2)), sum(diagonals)
    compressed = [(Compressed(matrix), matrix) for matrix in rng.normal(size=(2, size, size))]
    values = rng.normal(size=size), np.full(size, 0.3)
    return [stencil, *compressed, *((Diagonal(each), np.diag(each)) for each in values)]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("transposed", [False, True])
def test_kronecker_sums_are_dense_products(seed, transposed):
    rng = np.random.default_rng(seed)
    steps, width = int(rng.integers(1, 40)), int(rng.integers(1, 200))
    timeline, eye, shift = Timeline(Team(), steps), np.eye(steps), np.eye(steps, k=-1)
    whole, terms, expected = rng.normal(size=(steps, width)), [], 0
    spaces = random_operators(rng, width)
    for feedback, gram in [(0, False), (1, False), (0.4, False), (0, not transposed)] * 2:
        now, before, scale = rng.normal(size=3)
        before *= rng.random() < 0.8
        time = (now * eye + before * shift) @ np.linalg.inv(eye + feedback * shift)
        operator, space = spaces[rng.integers(len(spaces))]
        terms.append(Term(TimeMatrix(now, before, feedback), operator, scale, gram))
        time = time @ time.T if gram else time.T if transposed else time
        expected += scale * time @ whole @ space.T
    rows = whole[timeline.own].copy()
    squares = KroneckerSum(timeline, terms, transposed)(*[rows] * len(terms), out=rows)
    np.testing.assert_allclose(rows, expected[timeline.own], atol=1e-10)
    assert timeline.team.sum(squares)[0] == pytest.approx(np.vdot(expected, expected))


@pytest.mark.parametrize("steps", [1, 2, 4, 7, 20])
def test_preceding_rows_come_from_any_number_of_ranks(steps):
    timeline, whole = Timeline(Team(), steps), np.arange(2.0 * steps).reshape(steps, 2)
    before = timeline.preceding(whole[timeline.own], 3)
    if timeline.count:
        assert np.array_equal(before, whole[max(timeline.start - 3, 0) : timeline.start])


def test_an_error_on_one_rank_is_raised_on_all():
    team = Team()
    with pytest.raises(KeyError, match="lost"), team.agreed():
        if team.rank == team.size - 1:
            raise KeyError("lost")
