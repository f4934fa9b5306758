"""What a solve returns, stores and raises."""

import contextlib
import json
import os
import signal
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from pint_mpi import (
    ConvergenceError,
    Grid,
    InputError,
    Problem,
    Solution,
    Solver,
    SolverWarning,
    Stopped,
)
from pint_mpi._parallel import team
from pint_mpi._preconditioners.circulant import Circulant
from pint_mpi._preconditioners.coupled import CoupledCirculant

from agreement import check, direct_solve
from problems import box, mixed_boundary, rough, wavy
from reference import differences

PROBLEM = rough(box((6, 5), diffusion=wavy, boundary=mixed_boundary(2)), steps=4)


def test_each_rank_holds_its_own_rows(comm):
    solution = Solver(PROBLEM).solve()
    np.testing.assert_allclose(
        np.concatenate(comm.allgather(solution.time)), np.linspace(0, 0.8, 5)
    )
    np.testing.assert_allclose(
        np.concatenate(comm.allgather(solution.control_time)), [0.1, 0.3, 0.5, 0.7]
    )
    assert solution.state.shape == solution.adjoint.shape == (len(solution.time), 7, 6)
    assert all(summary == solution.summary for summary in comm.allgather(solution.summary))
    assert (solution.gather() is None) == (comm.rank > 0)


def test_the_result_file_is_that_of_one_rank(shared_path, monkeypatch):
    monkeypatch.setattr(team, "PIECE_ENTRIES", 50)
    Solver(PROBLEM).solve().save(shared_path / "result.h5")
    loaded, alone = Solution.load(shared_path / "result.h5"), Solver(PROBLEM, MPI.COMM_SELF).solve()
    for name in ("time", "state", "adjoint", "control", "control_time"):
        np.testing.assert_allclose(getattr(loaded, name), getattr(alone, name), atol=1e-8)
    assert np.array_equal(loaded.target, PROBLEM.target)
    with h5py.File(shared_path / "result.h5", locking=False) as file:
        assert json.loads(file.attrs["summary"])["seconds"]["output"] > 0


def test_an_unwritable_result_raises_on_every_rank(shared_path):
    with pytest.raises(InputError, match="cannot write"):
        Solver(PROBLEM).solve().save(shared_path / "absent" / "result.h5")


@pytest.mark.parametrize("options", [{"spatial_solver": "lu"}, {"method": "gmres"}])
def test_new_data_reuse_the_factors(options, monkeypatch):
    solver, other = Solver(PROBLEM, **options), rough(PROBLEM.space, steps=4, seed=9)
    first = solver.solve()
    kept = first.state.copy()
    monkeypatch.delattr("pint_mpi._kernels.Factors")
    monkeypatch.delattr("pint_mpi._preconditioners.fourier.Transform")
    second = solver.solve(target=other.target, source=other.source, initial=other.initial)
    if whole := second.gather():
        assert max(differences(whole, direct_solve(other)).values()) < 1e-6
    assert np.array_equal(first.state, kept)
    assert solver.solve().summary.objective == pytest.approx(first.summary.objective, rel=1e-12)


def test_two_solvers_on_the_halves_of_a_split_communicator(comm):
    half = comm.Split(comm.rank % 2)
    problem = rough(box((7, 5), diffusion=wavy), steps=5 + comm.rank % 2, seed=comm.rank % 2)
    assert check(problem, comm=half, method=("pcg", "gmres")[comm.rank % 2]).ranks == half.size
    half.Free()


def test_bad_data_on_one_rank_raise_on_all():
    with pytest.raises(InputError, match=r"target: the value inf is not finite at t = 0\.8"):
        Solver(replace(PROBLEM, target="1 / (t - 0.8)")).solve()
    with pytest.raises(ZeroDivisionError):
        Solver(replace(PROBLEM, source=lambda t, x, y: 1 / (t - 0.8))).solve()


@pytest.mark.parametrize(("name", "kind"), [("banded", Circulant), ("coupled", CoupledCirculant)])
def test_nan_on_one_rank_stops_all_with_the_cause(name, kind, comm, monkeypatch):
    sound = kind.__call__
    poison = np.nan if comm.rank == min(comm.size - 1, 1) else 1
    monkeypatch.setattr(kind, "__call__", lambda *arguments: sound(*arguments) * poison)
    with pytest.raises(ConvergenceError, match=r"broke down.*not finite") as failure:
        Solver(PROBLEM, preconditioner=name).solve()
    assert not failure.value.solution.summary.converged


@pytest.mark.parametrize("method", ["pcg", "gmres", "direct"])
@pytest.mark.parametrize(("size", "cause"), [(1e200, "not finite"), (1e-200, "underflow")])
def test_data_beyond_floating_point_are_never_converged(method, size, cause):
    with pytest.raises(ConvergenceError, match=cause):
        Solver(rough(box((6,)), target=size, source=0, initial=0), method=method).solve()


@pytest.mark.parametrize("method", ["pcg", "gmres", "direct"])
def test_zero_data_need_no_iteration(method):
    solution = Solver(Problem(Grid(5), horizon=1, steps=3, gamma=1), method=method).solve()
    assert solution.summary.iterations == solution.summary.objective == 0
    assert not solution.state.any()


def test_ringing_is_reported_and_theta_cures_it(comm):
    step = Problem(Grid(64), horizon=1, steps=9, gamma=1e-8, target=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert Solver(step).solve().summary.ringing
        assert not Solver(replace(step, theta=1)).solve().summary.ringing
        assert not Solver(Problem.example("heat1d")).solve().summary.ringing
    assert ["theta" in str(w.message) for w in caught] == [True] * (comm.rank == 0)


BOUNDED = replace(PROBLEM, lower=-9, upper=7, terminal_weight=0.5)
RESUMABLE = {
    "pcg": (PROBLEM, {}),
    "modes": (rough(box((7, 6))), {}),
    "sequential": (PROBLEM, {"preconditioner": "sequential"}),
    "refined": (rough(box((7, 6)), gamma=30, source=0, initial=0), {}),
    "gmres": (PROBLEM, {"method": "gmres", "restart": 4}),
    "newton": (BOUNDED, {"preconditioner": "coupled"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RESUMABLE)
def test_stopping_after_every_iteration_on_changing_ranks_loses_nothing(name, comm, shared_path):
    problem, options = RESUMABLE[name]
    expected = Solver(problem, MPI.COMM_SELF, **options).solve()
    finished, runs = None, 0
    while finished is None and runs < 200:
        runs += 1
        some = comm.Split(comm.rank <= runs % comm.size)
        if comm.rank <= runs % comm.size:
            with contextlib.suppress(Stopped):
                solver = Solver(problem, some, checkpoint=shared_path, walltime=0, **options)
                finished = solver.solve().gather()
        some.Free()
        finished = comm.bcast(finished and (finished.summary, finished.control))
    summary, control = finished
    assert runs + 1 >= summary.iterations > 3
    assert abs(summary.iterations - expected.summary.iterations) <= 1
    np.testing.assert_allclose(control, expected.control, atol=1e-6 * abs(control).max())
    assert len(list(shared_path.iterdir())) == 2


def test_a_signal_to_one_rank_stops_all(comm, shared_path):
    def target(t, x, y):
        if comm.rank == 0:
            os.kill(os.getpid(), signal.SIGUSR2)
        return x * t

    before = signal.getsignal(signal.SIGUSR2)
    with pytest.raises(Stopped, match="signal"):
        Solver(replace(PROBLEM, target=target), checkpoint=shared_path).solve()
    assert signal.getsignal(signal.SIGUSR2) == before
    resumed = Solver(replace(PROBLEM, target="x*t"), checkpoint=shared_path).solve()
    assert resumed.summary.resumed_from == 1


@pytest.mark.parametrize("damage", ["flip", "truncate", "remove", "manifest", "swap"])
def test_a_damaged_checkpoint_is_named_and_the_one_before_used(damage, comm, shared_path):
    for _ in range(2):
        with pytest.raises(Stopped):
            Solver(PROBLEM, checkpoint=shared_path, walltime=0).solve()
    if comm.rank == 0:
        newest = shared_path / "checkpoint-000002"
        path = newest / "manifest.json" if damage == "manifest" else max(newest.glob("rank-*"))
        raw = path.read_bytes()
        path.write_bytes(
            {
                "flip": raw[:99] + bytes([raw[99] ^ 1]) + raw[100:],
                "manifest": raw.replace(b'"iteration": 2', b'"iteration": 3'),
                "swap": (shared_path / "checkpoint-000001" / path.name).read_bytes(),
            }.get(damage, raw[:-9])
        )
        if damage == "remove":
            path.unlink()
    with warnings.catch_warnings(action="ignore", category=SolverWarning):
        summary = check(PROBLEM, checkpoint=shared_path)
    assert summary.resumed_from == 1
    assert "checkpoint-000002 is damaged" in summary.warnings[0]


def nudged(array):
    copy = array.copy()
    copy.flat[copy.size // 2 + 1] += 1e-6
    return copy


@pytest.mark.parametrize(
    ("cause", "change"),
    [
        ("gamma", {"gamma": 2e-3}),
        ("target", {"target": nudged(PROBLEM.target)}),
        ("source", {"source": nudged(PROBLEM.source)}),
        ("initial", {"initial": nudged(PROBLEM.initial)}),
        ("stiffness", {"space": replace(PROBLEM.space, reaction=1e-3)}),
        ("control", {"control_region": "x < 1"}),
        ("bounds", {"upper": 8}),
    ],
)
def test_another_problems_checkpoint_is_refused(cause, change, shared_path):
    with pytest.raises(Stopped):
        Solver(BOUNDED, checkpoint=shared_path, walltime=0).solve()
    with pytest.raises(InputError, match=f"another problem.*{cause}"):
        Solver(replace(BOUNDED, **change), checkpoint=shared_path).solve()
    assert (shared_path / "checkpoint-000001").is_dir()


def test_a_checkpoint_serves_another_spatial_solver_but_not_another_system(shared_path):
    with pytest.raises(ConvergenceError, match="max_iterations"):
        Solver(PROBLEM, checkpoint=shared_path, max_iterations=4).solve()
    with pytest.raises(InputError, match="Keep its method"):
        Solver(PROBLEM, checkpoint=shared_path, method="gmres").solve()
    assert check(PROBLEM, checkpoint=shared_path, spatial_solver="lu").resumed_from == 4


def test_a_program_of_several_solves_finds_each_ones_checkpoint(shared_path):
    def program():
        solver = Solver(PROBLEM, checkpoint=shared_path)
        return [solver.solve(target=target).summary for target in (1, 2)]

    first, again = program(), program()
    assert [s.resumed_from for s in again] == [s.iterations for s in first]
    assert [s.objective for s in again] == pytest.approx([s.objective for s in first])
