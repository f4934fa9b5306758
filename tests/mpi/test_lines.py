"""The time-line cycle, against the direct solve and, with bounds, against Clarabel."""

import os
import signal
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from pint_mpi import ConvergenceError, Grid, InputError, Mesh, Problem, Robin, Solver, Stopped
from pint_mpi._methods import gmres, gmres_lines

import agreement
from agreement import with_tight_bounds
from problems import (
    box,
    corner,
    finite_elements,
    mixed_boundary,
    part,
    random_features,
    rough,
    wavy,
)

check = partial(agreement.check, preconditioner="lines")
check_bounded = partial(agreement.check_bounded, preconditioner="lines")

RNG = np.random.default_rng(7)
PLATE = box((11, 8), diffusion=wavy, boundary=mixed_boundary(2))
POINTS = [{"at": [0.31, 0.07]}, {"at": [1.0, 0.33]}]
BLOCK = Mesh(
    part(order=2, cells=2),
    materials={
        "soft": {"conductivity": 1, "capacity": 2},
        "hard": {"conductivity": 30, "capacity": 1},
    },
    boundary={"right": Robin(2, ambient=1)},
)


def sensing(sensors, steps):
    return {"sensors": sensors, "target": RNG.normal(size=(steps + 1, len(sensors)))}


FEATURES = {
    "regions": {"observation_region": corner, "control_region": lambda x, y: x < 0.8},
    "boundary control": {"control_region": lambda x, y: x > 1.29},
    "point sensors": sensing(POINTS, 9),
    "wide sensors": sensing([{"region": lambda x, y: x < 0.9}, POINTS[1]], 9),
    "many sensors": {"sensors": np.eye(108)},
    "weighted sensors": sensing(POINTS, 9) | {"weight": RNG.random((10, 2)), "terminal_weight": 1},
    "terminal cost": {"terminal_weight": 2.0, "theta": 0.7},
    "convection": {"space": replace(PLATE, velocity=(500, lambda x, y: 900 * y)), "theta": 1},
    "weight": {"weight": lambda t, x, y: (t > 0.3) * wavy(t, x, y), "terminal_weight": 0.1},
    "capacity": {"space": replace(PLATE, capacity=wavy)},
    "solid": {"space": box((5, 4, 4), boundary=mixed_boundary(3))},
    "P2 groups": {
        "space": BLOCK,
        "control_region": {"group": "top"},
        "observation_region": {"group": "middle"},
        "weight": lambda t, x, y: t + x,
    },
}


def featuring(feature):
    return rough(**{"space": PLATE, "steps": 9} | FEATURES[feature])


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature(feature):
    summary = check(featuring(feature))
    assert (summary.method, summary.preconditioner) == ("gmres", "lines")
    assert 3 < summary.iterations <= 25


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_with_bounds(feature):
    assert check_bounded(with_tight_bounds(featuring(feature))).iterations <= 300


@pytest.mark.parametrize(("steps", "solver"), [(1, "amg"), (8, "multigrid"), (33, "amg")])
def test_any_number_of_steps(steps, solver):
    check(rough(PLATE, steps=steps, terminal_weight=0.5), spatial_solver=solver)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_random_combinations(seed):
    problem = random_features(seed)
    check(replace(problem, actuators=None))


@pytest.mark.parametrize("gamma", [1e-4, 1e-7, 1e-10])
def test_bounds(gamma):
    problem = rough(box((9, 8)), steps=6, gamma=gamma, lower=-2.5, upper=4)
    summary = check_bounded(problem)
    assert summary.iterations <= 300
    assert summary.newton_steps >= 2


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_one_bound_alone(side):
    check_bounded(with_tight_bounds(rough(PLATE, steps=5, gamma=1e-6, theta=1), [side]))


def test_bounds_that_are_equal_or_infinite_or_exclude_zero_from_step_to_step():
    lower = RNG.uniform(-3, 1, (6, 12, 9))
    upper = lower + RNG.choice([0, 2, np.inf], (12, 9))
    lower[:, 2:4] = -np.inf
    problem = rough(PLATE, steps=5, gamma=1e-6, lower=lower, upper=upper)
    check_bounded(problem)


@pytest.mark.parametrize("degree", [1, 2])
def test_bounds_lump_a_consistent_mass(degree):
    check_bounded(with_tight_bounds(rough(finite_elements(2, degree, 3 - degree, False), steps=5)))


def test_a_state_on_two_bounds_at_a_small_gamma():
    target = "t*exp(-30*(x - 0.3 - 0.4*t)^2)"
    rod = Problem(Grid(32, diffusion=0.1), horizon=1, steps=16, gamma=1e-7, target=target)
    summary = Solver(replace(rod, lower=0, upper=5)).solve().summary
    assert summary.objective == pytest.approx(0.003049039186, rel=1e-9)
    assert summary.iterations <= 150


APART = rough(
    box((24, 24)),
    steps=4,
    gamma=1e-9,
    control_region=lambda x, y: x < 0.4,
    observation_region=lambda x, y: x > 0.7,
)


@pytest.fixture
def factors_seem_costly(monkeypatch):
    monkeypatch.setattr(gmres, "_coupled_wins", lambda *_: False)


@pytest.mark.filterwarnings("ignore:preconditioner lines")
@pytest.mark.usefixtures("factors_seem_costly")
def test_only_autos_choice_changes_over_when_it_stalls():
    changed = agreement.check(APART)
    assert changed.preconditioner == "coupled"
    assert "lines did not converge, so coupled has taken over" in changed.warnings[0]
    kept = check(APART)
    assert kept.preconditioner == "lines"
    assert not any("taken over" in warning for warning in kept.warnings)


def test_a_stall_without_memory_for_more_says_what_to_change(monkeypatch):
    monkeypatch.setattr(gmres_lines, "MOST_EXACT_BYTES", 0)
    with pytest.raises(ConvergenceError, match=r"stalls.*a larger gamma") as failure:
        Solver(replace(APART, gamma=1e-13), preconditioner="lines").solve()
    assert failure.value.solution.summary.iterations < 300


BOUNDED = rough(PLATE, steps=4, gamma=1e-7, lower=-9, upper=7, terminal_weight=0.01)


@pytest.mark.parametrize(
    ("change", "options", "taken"),
    [
        ({}, {}, "lines"),
        ({}, {"spatial_solver": "amg"}, "lines"),
        ({}, {"spatial_solver": "lu"}, "coupled"),
        ({}, {"restart": 20}, "coupled"),
        ({}, {"layout": "time"}, "coupled"),
        ({"actuators": [wavy]}, {"method": "gmres"}, "coupled"),
        ({"lower": None, "upper": None}, {}, "lines"),
        ({"lower": None, "upper": None, "control_region": corner}, {}, "coupled"),
        ({"lower": None, "upper": None, "control_region": corner, "weight": "t"}, {}, "lines"),
    ],
)
def test_what_auto_takes(change, options, taken):
    assert f"preconditioner={taken}" in repr(Solver(replace(BOUNDED, **change), **options))


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"actuators": [wavy]}, {}, "needs a distributed control"),
        ({}, {"layout": "time"}, "layout time cannot serve preconditioner lines"),
        ({}, {"spatial_solver": "lu"}, "use multigrid or amg"),
        ({}, {"restart": 9}, "restart 9 cannot serve"),
        ({}, {"space_ranks": 99}, "space_ranks 99 cannot serve"),
        ({"weight": "t"}, {"preconditioner": "coupled"}, "cannot serve a weight; use lines"),
        ({"weight": "t"}, {"preconditioner": "auto", "layout": "time"}, "a weight, which needs"),
    ],
)
def test_what_is_refused(change, options, cause):
    with pytest.raises(InputError, match=cause):
        Solver(replace(BOUNDED, **change), **{"preconditioner": "lines"} | options)


def test_a_checkpoint_keeps_auto_to_its_preconditioner(shared_path):
    mild = replace(BOUNDED, gamma=1e-3)
    with pytest.raises(Stopped):
        Solver(mild, preconditioner="coupled", checkpoint=shared_path, walltime=0).solve()
    with pytest.raises(InputError, match="Keep its method and preconditioner"):
        Solver(mild, preconditioner="lines", checkpoint=shared_path).solve()
    summary = Solver(mild, checkpoint=shared_path).solve().summary
    assert (summary.preconditioner, summary.resumed_from) == ("coupled", 1)


@pytest.mark.parametrize(
    ("problem", "stride"),
    [
        (BOUNDED, 7),
        pytest.param(BOUNDED, 1, marks=pytest.mark.slow),
        pytest.param(featuring("weighted sensors"), 1, marks=pytest.mark.slow),
    ],
)
def test_stopping_within_and_between_steps_loses_nothing(problem, stride, shared_path):
    expected, steps = Solver(problem).solve(), set()

    def stop_now_and_then(iteration, residual, step):
        steps.add(step.partition("(")[2])
        if step != "the control's state" and (iteration + 1) % stride == 0:
            os.kill(os.getpid(), signal.SIGUSR1)

    solver, solution = Solver(problem, checkpoint=shared_path), None
    solver._progress = stop_now_and_then
    while solution is None:
        with suppress(Stopped):
            solution = solver.solve()
    assert solution.summary.resumed_from > 5
    assert solution.summary.iterations == expected.summary.iterations
    np.testing.assert_allclose(solution.control, expected.control, atol=1e-7)
    assert problem.lower is None or {"interior point)", "active set)"} <= steps
    again = Solver(problem, checkpoint=shared_path).solve()
    np.testing.assert_allclose(again.control, solution.control, atol=1e-12)
