"""Fields: when they are sampled, and what may stand for an array."""

from decimal import Decimal

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from pint_mpi import Grid, InputError, Matrices, Problem, Solver
from pint_mpi._problem.checks import Named
from pint_mpi._problem.fields import Sampler, sample_start
from pint_mpi._problem.points import Points
from pint_mpi._problem.values import Values

X = np.array([0.0, 0.5, 1.0])
LINE = Points((3,), (X,), gamma=1.0, horizon=2.0, steps=4)
HIDDEN = np.ma.masked_equal([1, -9999, 1], -9999)


@given(st.floats(1e-50, 1e50), st.integers(1, 300))
def test_times_rise_from_zero_to_the_horizon_itself(horizon, steps):
    times = Points((), (), 1.0, horizon, steps).times(slice(0, steps + 1))
    assert (times[0], times[-1]) == (0, horizon)
    assert times == pytest.approx(np.linspace(0, horizon, steps + 1), rel=1e-15, abs=0)


@given(st.integers(1, 999), st.integers(-9, 3), st.integers(1, 200))
def test_a_round_step_gives_round_times(digits, exponent, steps):
    step = Decimal(digits).scaleb(exponent)
    times = Points((), (), 1.0, float(step * steps), steps).times(slice(0, steps + 1))
    assert times.tolist() == [float(n * step) for n in range(steps + 1)]


def test_a_target_that_ends_at_the_horizon_counts_there():
    problem = Problem(
        Grid([2]), horizon=0.1, steps=3, gamma=0.01, target="t <= 0.1", terminal_weight=1
    )
    assert Solver(problem).solve().summary.objective == pytest.approx(0.05130496137, rel=1e-8)


@pytest.mark.parametrize(
    "field",
    ["x + cos(t)", lambda x: x + 1, lambda t, x: x + np.cos(t), lambda x, c=1: x + c, X + 1],
)
def test_an_initial_state_is_taken_at_the_start(field):
    assert sample_start(Named(field, "initial"), LINE).tolist() == [1, 1.5, 2]


@pytest.mark.parametrize(
    "change",
    [
        {"target": HIDDEN},
        {"target": np.ma.stack([HIDDEN] * 3)},
        {"target": [HIDDEN] * 3},
        {"target": [1, np.ma.masked, 1]},
        {"source": lambda t: HIDDEN},
        {"initial": HIDDEN},
        {"upper": HIDDEN},
        {"control_region": HIDDEN > 0},
        {"sensors": HIDDEN},
        {"actuators": [HIDDEN]},
        {"space": Matrices(np.ma.masked_equal(np.eye(3), 0))},
        {"space": Matrices(np.eye(3), HIDDEN)},
        {"space": Matrices(np.eye(3), coordinates=HIDDEN)},
    ],
)
def test_masked_values_are_refused(change):
    arguments = {"space": Matrices(np.eye(3)), "horizon": 1, "steps": 2, "gamma": 1} | change
    with pytest.raises(InputError, match="not finite"):
        Solver(Problem(**arguments)).solve()


def test_a_mask_may_hide_what_is_not_used():
    assert Sampler(Named(HIDDEN, "source"), LINE, (np.array([0, 2]),)).steady.tolist() == [1, 1]


@pytest.mark.parametrize("other", [sp.eye_array(2), sp.eye_array(3), np.eye(3)])
def test_a_list_of_matrices_is_explained(other):
    matrices = [sp.eye_array(2), other]
    with pytest.raises(InputError, match=r"stiffness: expected one array, not a list of matrices"):
        Solver(Problem(Matrices(matrices), horizon=1, steps=2, gamma=1))
    with pytest.raises(InputError, match=r"target: expected one array, not a list of matrices"):
        Sampler(Named(matrices, "target"), LINE)


def test_a_sparse_field_is_measured_before_it_is_filled_in():
    values = np.arange(15.0).reshape(5, 3)
    assert np.array_equal(Sampler(Named(sp.coo_array(values), "f"), LINE)(slice(1, 3)), values[1:3])
    with pytest.raises(InputError, match=r"shape \(2000000000, 2000000000\), but it needs"):
        Sampler(Named(sp.coo_array((2 * 10**9, 2 * 10**9)), "f"), LINE)


def test_groups_and_devices_stay_dictionaries(tmp_path):
    values = Values(tmp_path / "p.toml")
    values.define({"edge": 0.25})
    assert values.field({"group": ["top", 2]}, "region").value == {"group": ["top", 2]}
    written = [{"At": ["2*edge", 1], "NAME": "a.csv"}, {"group": "x"}, {"region": "x < edge"}]
    point, group, part = values.field(written, "sensors").value
    assert (point, group) == ({"at": [0.5, 1], "name": "a.csv"}, {"group": "x"})
    assert Sampler(Named(part["region"], "region"), LINE).steady.tolist() == [1, 0, 0]
