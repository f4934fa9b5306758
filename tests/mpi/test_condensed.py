"""Method condensed against Clarabel, and what it refuses, reuses and resumes."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from pint_mpi import (
    ConvergenceError,
    Grid,
    InputError,
    Mesh,
    Neumann,
    Problem,
    Robin,
    Solver,
    Stopped,
)
from pint_mpi._condensed.reduction import Reduction
from pint_mpi._plan import MOST_AMPLITUDES

from agreement import rest
from problems import box, corner, finite_elements, mixed_boundary, node_shape, part, rough, wavy
from reference import Programme, differences

pytestmark = pytest.mark.filterwarnings("ignore::pint_mpi.SolverWarning")

PLATE = box((6, 5), diffusion=wavy, boundary=mixed_boundary(2))
BLOCK = Mesh(
    part(cells=2),
    materials={"soft": {"conductivity": 0.4, "capacity": 2}, "hard": {"conductivity": 3}},
    boundary={"left": Robin(2, ambient=1), "top": Neumann(0.3)},
)
HEATERS = [wavy, corner, lambda x, *_: np.cos(4 * x)]
SENSORS = np.random.default_rng(0).normal(size=(2, 42)) / 6


def heated(space=PLATE, **arguments):
    return rough(space, **{"actuators": HEATERS, "gamma": 1e-4} | arguments)


def features(problem, seed=0):
    """Each matters to the problem's solution, and together they can be met."""
    rng, times = np.random.default_rng(seed), problem.steps + 1
    programme, nodes = Programme(problem), node_shape(problem.space)
    best = programme.solve_directly()
    idle = programme.state_from(0 * best.control).reshape(times, *nodes)
    moved = best.state.reshape(idle.shape) - idle
    high, low = best.control.max(), best.control.min()
    peak, seen = max(high, -low), problem.target.shape[1:]
    shares = rng.uniform(0.1, 0.7, (2, times, best.control.shape[1]))
    return {
        "bounds": {"lower": min(low / 2, 0), "upper": max(high / 2, 0)},
        "bounds in time": {"lower": -peak * shares[0], "upper": peak * shares[1]},
        "rate": {"rate": peak * shares[0, 0] * problem.steps},
        "smoothness": {"smoothness": 1e-5},
        "weight in space": {"weight": rng.uniform(0, 2, seen)},
        "weight in time": {"weight": np.multiply.outer(np.arange(times) // 3, np.ones(seen))},
        "weight in both": {"weight": rng.uniform(-1, 2, (times, *seen)).clip(0)},
        "upper limit": {"state_upper": idle + abs(moved).max() / 4},
        "lower limit": {"state_lower": np.where(moved < 0, idle + moved / 2, -np.inf)},
    }


def with_all(problem):
    found = features(problem)
    names = ("bounds in time", "rate", "smoothness", "weight in both", "upper limit", "lower limit")
    return replace(problem, **{key: v for name in names for key, v in found[name].items()})


def check(problem, **options):
    solution = Solver(problem, **options).solve()
    assert solution.summary.method == "condensed"
    assert solution.summary.kkt_residual < 1e-7
    if whole := solution.gather():
        programme = Programme(problem)
        errors = differences(whole, programme.solve_with_bounds())
        assert errors["objective"] < 1e-7, errors
        assert max(errors.values()) < 1e-4, errors
        state = programme.state_from(whole.control)
        np.testing.assert_allclose(whole.state.reshape(state.shape), state, atol=1e-7)
        x = np.r_[state[1:, programme.free].ravel(), whole.control.ravel()]
        allowed = {"lower": 0, "upper": 0, "rate": 1e-14 * abs(whole.control).max()}
        for key, (rows, most) in programme.inequalities().items():
            assert np.max(rows @ x - most, initial=0) <= allowed.get(key, 1e-8 * np.ptp(state)), key
    rest(MPI.COMM_WORLD)
    return solution.summary


PLAIN = heated()
FEATURES = features(PLAIN)
LIMITED = with_all(PLAIN)


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature(name):
    objective = check(replace(PLAIN, **FEATURES[name])).objective
    assert objective != pytest.approx(Programme(PLAIN).solve_directly().objective, rel=1e-5)


def test_functions_are_sampled_at_the_midpoints_and_limits_at_the_ends():
    timed = {"weight": lambda t, x, y: x + t**2, "lower": lambda t: -9 * t**2}
    check(replace(PLAIN, **timed, state_upper=lambda t, x, y: 4 - 4 * t**2 + 9 * (y > 0.3)))
    check(replace(PLAIN, weight=lambda x, y: x, state_lower=lambda x, y: -1.5 - x))
    check(heated(sensors=SENSORS, weight=lambda t: t**2))


SETTINGS = {
    "region": (heated(observation_region=corner, theta=1), {}),
    "sensors": (heated(sensors=SENSORS, terminal_weight=0.7, theta=0.6), {}),
    "one node": (heated(observation_region=np.arange(42).reshape(7, 6) == 20), {}),
    "one step": (heated(steps=1), {}),
    "two steps": (heated(steps=2, terminal_weight=3), {}),
    "one amplitude": (heated(steps=1, actuators=[wavy]), {}),
    "facets": (
        heated(BLOCK, observation_region={"group": "top"}, actuators=[{"group": "core"}]),
        {},
    ),
    "matrices": (heated(finite_elements(refinements=2), terminal_weight=0.7), {}),
    "convection, lu": (heated(replace(PLATE, velocity=[wavy, -4.0])), {"spatial_solver": "lu"}),
    "convection, amg": (heated(replace(PLATE, velocity=[wavy, -4.0])), {"spatial_solver": "amg"}),
    "sine": (heated(box((7, 6))), {"spatial_solver": "sine"}),
    "multigrid": (heated(box((12, 8), diffusion=wavy)), {"spatial_solver": "multigrid"}),
    "amg": (heated(BLOCK), {"spatial_solver": "amg"}),
    "sequential": (PLAIN, {"preconditioner": "sequential"}),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_all_the_features_at_once(name):
    problem, options = SETTINGS[name]
    check(with_all(problem), **options)


@pytest.mark.parametrize("seed", range(12))
def test_seeded_combinations(seed):
    rng = np.random.default_rng(seed)
    problem, options = list(SETTINGS.values())[rng.integers(len(SETTINGS))]
    problem = replace(problem, gamma=10 ** rng.uniform(-7, 0), theta=rng.choice([0.5, 0.7, 1]))
    for feature in features(problem, seed).values():
        if rng.random() < 0.4:
            problem = replace(problem, **feature)
    check(problem, **options)


def test_a_long_schedule_whose_active_set_changes_much():
    check(with_all(heated(box((8,), diffusion=0.1), steps=50)))


def test_a_memory_limit_that_leaves_no_room_for_every_response(comm):
    problem = heated(sensors=SENSORS)
    cap = np.full((8, 42), np.inf)
    cap[:, 20] = features(problem)["upper limit"]["state_upper"].reshape(8, 42)[:, 20]
    for each in (
        with_all(problem),
        replace(problem, state_upper=cap[1:].max(axis=0).reshape(7, 6)),
    ):
        limit = comm.size * Solver(each, spatial_solver="lu")._prepared.need.total
        options = {"spatial_solver": "lu", "memory_limit": limit}
        assert not Solver(each, **options)._planner.keeps_all
        check(each, **options)


def test_heaters_that_are_too_weak_for_the_ramp():
    problem = Problem.from_file(Path(__file__).with_name("saturated.toml"))
    assert Solver(problem).solve().summary.objective == pytest.approx(38059.17813, abs=1e-5)


BAR = Problem(
    Grid(10, extent=[(0, 0.2)], conductivity=167, capacity=2.4e6, boundary={"all": Neumann(0)}),
    horizon=100,
    steps=10,
    gamma=1e-12,
    initial=293.15,
    target=303.15,
    actuators=[{"at": [0.04], "name": "near"}, {"at": [0.16], "name": "far"}],
    lower=0,
    upper=5e4,
)


def test_a_limit_that_no_control_can_meet_is_named():
    problem = replace(BAR, state_lower=lambda t, x: 400.0 * (abs(t - 30) + abs(x - 0.1) < 0.01))
    with pytest.raises(ConvergenceError, match=r"lower limit on the state at x = 0\.1, t = 30\."):
        Solver(problem).solve()


def test_a_bound_that_the_rate_cannot_follow_is_named():
    problem = replace(BAR, lower=[0, "4e4 * (t > 50)"], upper="5e4 * (t > 30)", rate=1e3)
    with pytest.raises(ConvergenceError, match=r"'far' misses its lower bound by 1e\+04 at t = 55"):
        Solver(problem).solve()


def test_a_second_solve_finds_no_response_again(monkeypatch):
    other = heated(seed=9)
    changes = {"target": other.target, "source": other.source / 2, "initial": other.initial / 2}
    problem = replace(LIMITED, state_lower=None, state_upper="2 + 9 * (t < 0.3 or y > 0.3)")
    fresh, solver = Solver(replace(problem, **changes)).solve(), Solver(problem)
    first = solver.solve()
    monkeypatch.delattr(Reduction, "add")
    monkeypatch.delattr(Reduction, "complete")
    for found, expected in ((solver.solve(**changes), fresh), (solver.solve(), first)):
        assert found.summary.objective == pytest.approx(expected.summary.objective, rel=1e-8)
        for name in ("control", "state", "adjoint"):
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-5)


RESUMABLE = {
    "limits": (LIMITED, {}),
    "multigrid": (with_all(heated(box((24, 8), diffusion=wavy), steps=4, actuators=[corner])), {}),
    "target met": (heated(sensors=SENSORS[:1], gamma=1e-13, terminal_weight=10), {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RESUMABLE)
def test_stopping_after_every_iteration_on_changing_ranks_loses_nothing(name, comm, shared_path):
    problem, options = RESUMABLE[name]
    expected = Solver(problem, MPI.COMM_SELF, **options).solve()
    finished, runs = None, 0
    while finished is None and runs < 2 * expected.summary.iterations:
        runs += 1
        some = comm.Split(comm.rank <= runs % comm.size)
        if comm.rank <= runs % comm.size:
            with contextlib.suppress(Stopped):
                solver = Solver(problem, some, checkpoint=shared_path, walltime=0, **options)
                finished = solver.solve().gather()
        some.Free()
        finished = comm.bcast(finished and (finished.summary, finished.control))
    summary, control = finished
    assert runs >= summary.iterations > 3
    assert summary.objective == pytest.approx(expected.summary.objective, rel=1e-7)
    np.testing.assert_allclose(control, expected.control, atol=1e-6 * abs(control).max())


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("lower", "bound"),
        ("upper", "bound"),
        ("rate", "rate"),
        ("smoothness", "smoothness"),
        ("weight", "weight"),
        ("state_lower", "state's lower limit"),
        ("state_upper", "state's upper limit"),
    ],
)
def test_a_checkpoint_that_differs_in_one_key_is_refused(key, cause, shared_path):
    with pytest.raises(Stopped):
        Solver(LIMITED, checkpoint=shared_path, walltime=0).solve()
    for value in (1.001 * getattr(LIMITED, key), getattr(PLAIN, key)):
        with pytest.raises(InputError, match=f"another problem.*{cause}"):
            Solver(replace(LIMITED, **{key: value}), checkpoint=shared_path).solve()


def test_auto_condenses_up_to_a_size():
    most = MOST_AMPLITUDES // 2
    assert "method=condensed" in repr(Solver(replace(BAR, steps=most), memory_limit="inf"))
    assert "method=gmres" in repr(Solver(replace(BAR, steps=most + 1)))


@pytest.mark.parametrize(
    ("cause", "change"),
    [
        ("bounds that depend on time", {"upper": "1 + t"}),
        ("a rate", {"rate": 1}),
        ("a smoothness", {"smoothness": 1}),
        ("a weight", {"weight": 2}),
        ("limits on the state", {"state_upper": 400}),
    ],
)
def test_what_only_condensed_serves_is_refused_elsewhere(cause, change):
    with pytest.raises(InputError, match=cause):
        Solver(replace(BAR, **change), method="gmres")
    with pytest.raises(InputError, match=rf"(?s)(?=.*{cause})(?=.*5,?000)"):
        Solver(replace(BAR, **change, steps=MOST_AMPLITUDES))
    if change.keys() & {"upper", "weight"}:
        assert "lines" in repr(Solver(replace(BAR, **change, actuators=None)))
        return
    with pytest.raises(InputError, match="actuators"):
        Solver(replace(BAR, **change, actuators=None))


def test_a_distributed_control_cannot_be_condensed():
    with pytest.raises(InputError, match="needs actuators"):
        Solver(replace(BAR, actuators=None), method="condensed")
