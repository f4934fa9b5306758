"""`simulate` with each form of control, against the independent programme."""

import contextlib
from dataclasses import replace

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from pint_mpi import InputError, Problem, Solution, Solver, SolverWarning, Stopped, export

from problems import box, corner, mixed_boundary, node_shape, rough, wavy
from reference import Programme

SPACE = box((5, 4), diffusion=wavy, boundary=mixed_boundary(2))
DISTRIBUTED = rough(SPACE, control_region=corner)
HEATED = rough(SPACE, actuators=[{"at": [0.5, 0], "name": "left"}, {"at": [1, 0.2], "name": "é"}])
both_kinds = pytest.mark.parametrize("problem", [DISTRIBUTED, HEATED], ids=["field", "actuators"])


def whole(solution, name):
    return np.concatenate(MPI.COMM_WORLD.allgather(getattr(solution, name)))


def assert_state(solution, expected, tolerance=1e-7):
    found = whole(solution, "state").reshape(expected.shape)
    assert abs(found - expected).max() <= tolerance * np.ptp(expected)


def random_control(problem):
    shape = node_shape(problem.space) if problem.actuators is None else (len(problem.actuators),)
    return np.random.default_rng(1).normal(0, 5, (problem.steps, *shape))


@pytest.mark.parametrize(
    "changes",
    [{}, {"weight": "1 + t * x", "smoothness": 1e-3, "lower": -0.5, "upper": "1 + t", "rate": 4}],
    ids=["plain", "weight and smoothness"],
)
def test_an_exported_schedule_gives_the_same_state_and_objective(changes, comm, shared_path):
    solver = Solver(replace(HEATED, **changes))
    best = solver.solve()
    best.save(shared_path / "best.h5")
    if comm.rank == 0:
        export.main([str(shared_path / "best.h5"), "--output", str(shared_path / "best.csv")])
    comm.Barrier()
    again = solver.simulate(shared_path / "best.csv")
    assert np.array_equal(again.control, best.control)
    assert_state(again, whole(best, "state"))
    assert again.summary.objective == pytest.approx(best.summary.objective, rel=1e-9)
    assert not [text for text in again.summary.warnings if "broken" in text]


@both_kinds
def test_every_form_of_a_control_gives_the_same_rows(problem, comm, shared_path):
    solver, path = Solver(problem), shared_path / "best.h5"
    best = solver.solve()
    best.save(path)
    gathered, loaded, rows = best.gather(), Solution.load(path), whole(best, "control")
    forms = [best, gathered, loaded, path, str(path), best.control, rows, rows.tolist()]
    forms += [rows.reshape(problem.steps, -1), gathered and gathered.control]
    with h5py.File(path, locking=False) as file:
        for control in [*forms, file["control"]]:
            again = solver.simulate(control)
            assert np.array_equal(again.control, best.control)
    assert_state(again, loaded.state)
    assert again.summary.objective == pytest.approx(best.summary.objective, rel=1e-7)


@both_kinds
@pytest.mark.parametrize("steps", [1, 3, 14, 20])
def test_on_other_steps_each_gets_the_mean_over_time(problem, steps, shared_path):
    best = Solver(problem).solve()
    best.save(shared_path / "best.h5")
    rows = whole(best, "control")
    expected = rows.repeat(steps, axis=0).reshape(steps, 7, *rows.shape[1:]).mean(axis=1)
    solver = Solver(replace(problem, steps=steps, target=0, source=0))
    for control in (best, best.gather(), shared_path / "best.h5"):
        found = whole(solver.simulate(control), "control")
        np.testing.assert_allclose(found, expected, atol=1e-13 * abs(rows).max())


def test_fields_are_taken_at_the_midpoints():
    solver, middles = Solver(HEATED), 0.8 * (np.arange(7) + 0.5) / 7
    ramp, steady = np.c_[middles, np.full(7, 2.0)], np.tile([1.0, 2.0], (7, 1))
    for control, expected in [
        (None, 0 * steady),
        ("1.e0", 0 * steady + 1),
        ([1, 2], steady),
        (np.array([[1, 2]]), steady),
        (["t", 2], ramp),
        (lambda t: [t, 2], ramp),
        ({"times": [0, 1], "values": [[0, 2], [1, 2]]}, ramp),
        (np.c_[np.linspace(0, 0.8, 8), np.full(8, 2)], ramp),
    ]:
        np.testing.assert_allclose(whole(solver.simulate(control), "control"), expected, rtol=1e-14)


def test_a_fault_on_one_rank_is_refused_on_all(comm):
    solver, rows = Solver(HEATED), random_control(HEATED)
    with pytest.raises(InputError, match=r"control: it has 5 rows, but needs 7"):
        solver.simulate(rows[:5])
    rows[6, 1] = np.nan
    with pytest.raises(InputError, match=r"t = 0\.685714 on is masked or not finite"):
        solver.simulate(rows)
    if comm.size > 1:
        with pytest.raises(InputError, match="None on some ranks"):
            solver.simulate("t" if comm.rank else None)


@pytest.mark.filterwarnings("ignore", category=SolverWarning)
def test_a_control_outside_its_region_is_dropped_with_a_warning():
    found = Solver(DISTRIBUTED).simulate("3 * (t > 0.7)")
    (warning,) = [text for text in found.summary.warnings if "region" in text]
    assert "not zero outside its region: its size reaches 3 at x = " in warning
    x, y = np.meshgrid(np.linspace(0, 1.3, 6), np.linspace(-0.2, 0.5, 5), indexing="ij")
    assert np.array_equal(whole(found, "control")[-1], 3.0 * corner(x, y))


FLOWING = replace(SPACE, velocity=[wavy, -4.0])
SPATIAL = {
    "sine": (box((6, 5)), {"spatial_solver": "sine"}),
    "multigrid": (SPACE, {"spatial_solver": "multigrid"}),
    "lu": (SPACE, {"spatial_solver": "lu"}),
    "amg": (SPACE, {"spatial_solver": "amg"}),
    "lu with convection": (FLOWING, {"spatial_solver": "lu"}),
    "amg with convection": (FLOWING, {"spatial_solver": "amg"}),
    "sequential": (FLOWING, {"preconditioner": "sequential"}),
}


@pytest.mark.parametrize("name", SPATIAL)
@pytest.mark.parametrize(("steps", "theta"), [(1, 0.5), (2, 1), (8, 0.5), (7, 0.7)])
def test_every_spatial_solver(name, steps, theta):
    space, options = SPATIAL[name]
    problem = rough(space, steps, theta=theta, actuators=[wavy, corner])
    control = random_control(problem)
    found = Solver(problem, **options).simulate(control)
    assert options.items() <= found.summary.items()
    assert_state(found, Programme(problem).state_from(control))


@pytest.mark.filterwarnings("ignore", category=SolverWarning)
def test_each_broken_bound_rate_and_limit_is_named_with_its_worst_place():
    limits = {"lower": -1, "upper": [9, "2 + 7 * t"], "rate": 10, "state_lower": -1}
    problem = Problem(
        box((4,)),
        horizon=1,
        steps=5,
        gamma=1,
        theta=1,
        actuators=[{"at": [0.325], "name": "left"}, {"at": [0.975], "name": "right"}],
        state_upper=0.1,
        **limits,
    )
    control = np.array([[0, 0], [-20, 0], [0, 0], [0, 4], [5, 10.3]])
    state = Programme(replace(problem, lower=None, upper=None)).state_from(control)
    assert Solver(problem).simulate(control).summary.warnings == [
        "the control's lower bound is broken by 19 for 'left', t = 0.3",
        "the control's upper bound is broken by 2 for 'right', t = 0.9",
        "the rate is broken by 90 for 'left', t = 0.2",
        f"the state's lower limit is broken by {-1 - state.min():.3g} at x = 0.325, t = 0.4",
        f"the state's upper limit is broken by {state.max() - 0.1:.3g} at x = 0.975, t = 1",
    ]


def test_stopping_after_every_iteration_on_changing_ranks_loses_nothing(comm, shared_path):
    problem = rough(box((12, 11), diffusion=wavy), actuators=[wavy, corner])
    control, finished, runs = random_control(problem), None, 0
    while finished is None and runs < 100:
        runs += 1
        some = comm.Split(comm.rank <= runs % comm.size)
        if comm.rank <= runs % comm.size:
            with contextlib.suppress(Stopped):
                solver = Solver(problem, some, checkpoint=shared_path, walltime=0, alpha=0.01)
                finished = solver.simulate(control).gather()
        some.Free()
        finished = comm.bcast(finished)
    expected = Programme(problem).state_from(control)
    assert finished.summary.resumed_from == runs - 1 > 2
    np.testing.assert_allclose(finished.state.reshape(8, -1), expected, atol=1e-7)
    with pytest.raises(InputError, match="differ in given control"):
        Solver(problem, checkpoint=shared_path).simulate(2 * control)
