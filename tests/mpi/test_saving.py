"""Every rank writes its own rows of the result."""

import errno
import os
from dataclasses import replace

import h5py
import numpy as np
import pytest

from pint_mpi import Grid, Problem, Solution, Solver
from pint_mpi._cli.output import save_result
from pint_mpi._errors import WriteError
from pint_mpi._parallel import team
from pint_mpi._storage import atomic, rows

PROBLEM = Problem(Grid((6, 5)), horizon=1, steps=7, gamma=1e-2, target="t * x + y", theta=1)
DEVICES = {"actuators": ["x", "y"], "sensors": [{"at": [0.5, 0.4], "name": "mid"}], "target": "t"}
DIVIDED = ("time", "state", "adjoint", "target", "control_time", "control")


@pytest.fixture(scope="module")
def solution():
    return Solver(PROBLEM).solve()


@pytest.fixture
def written(monkeypatch):
    """The sizes of this rank's writes of rows. The system takes 100 bytes at a time."""
    sizes, sound = [], os.pwrite

    def pwrite(descriptor, data, offset):
        sizes.append(sound(descriptor, data[:100], offset))
        return sizes[-1]

    monkeypatch.setattr(os, "pwrite", pwrite)
    return sizes


def assert_holds(path, solution, comm):
    with h5py.File(path, locking=False) as file:
        for name in DIVIDED:
            parts = comm.allgather(getattr(solution, name))
            assert np.array_equal(file[name], np.concatenate(parts))


def own_bytes(solution):
    return sum(getattr(solution, name).nbytes for name in DIVIDED)


def refusing(number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    return refuse


@pytest.mark.parametrize("steps", [1, 2, 7])
def test_each_rank_writes_just_its_own_rows(steps, comm, shared_path, written, monkeypatch):
    solution, path = Solver(replace(PROBLEM, steps=steps)).solve(), shared_path / "nfs:12:00.h5"
    solution.adjoint = np.asfortranarray(solution.adjoint)
    monkeypatch.setattr(rows, "COPIED_ENTRIES", 50)
    monkeypatch.delattr(team.Team, "gather_in_pieces")
    solution.save(path)
    assert sum(written) == own_bytes(solution)
    assert_holds(path, solution, comm)
    assert all(summary == solution.summary for summary in comm.allgather(solution.summary))
    assert Solution.load(path).summary.seconds == solution.summary.seconds


def test_laying_the_file_out_does_not_fill_it(shared_path, monkeypatch):
    solution = Solver(replace(PROBLEM, space=Grid((40, 40)), steps=50)).solve()
    sizes, sound = [], atomic._Forgiving.write

    def write(file, data):
        sizes.append(sound(file, data))
        return sizes[-1]

    monkeypatch.setattr(atomic._Forgiving, "write", write)
    solution.save(shared_path / "r.h5")
    assert sum(sizes) < 0.03 * (shared_path / "r.h5").stat().st_size


@pytest.mark.parametrize("changes", [{}, DEVICES | {"upper": "1 + t", "state_upper": "9 + t"}])
def test_the_file_has_the_very_bytes_that_one_process_writes(changes, shared_path):
    solution = Solver(replace(PROBLEM, **changes)).solve()
    solution.save(shared_path / "together.h5")
    whole = solution.gather()
    if whole:
        whole.save(shared_path / "alone.h5")
        together, alone = (shared_path / name for name in ("together.h5", "alone.h5"))
        assert together.read_bytes() == alone.read_bytes()


@pytest.mark.parametrize("mount", ["unseen", "forgetful"])
def test_rows_that_cannot_reach_the_file_go_through_rank_0(
    mount, solution, comm, shared_path, written, monkeypatch
):
    monkeypatch.setattr(team, "PIECE_ENTRIES", 50)
    if comm.rank == comm.size - 1 > 0 and mount == "unseen":
        monkeypatch.setattr(rows, "open_shared", refusing(errno.ENOENT))
    elif comm.rank == comm.size - 1 > 0:
        monkeypatch.setattr(os, "pwrite", lambda descriptor, data, offset: len(data))
    solution.save(shared_path / "r.h5")
    assert_holds(shared_path / "r.h5", solution, comm)
    assert comm.bcast(sum(written)) >= comm.allreduce(own_bytes(solution))


@pytest.mark.parametrize("fault", ["first", "last", "first for all", "summary", "name"])
def test_a_failure_on_one_rank_is_raised_alike_on_all(
    fault, solution, comm, shared_path, monkeypatch
):
    path, full = shared_path / "r.h5", refusing(errno.ENOSPC)
    if comm.rank == 0:
        path.write_text("earlier")
    if fault == "first for all":
        monkeypatch.setattr(rows, "_can_open", lambda _: False)
    places = {"summary": (atomic, "open_shared"), "name": (os, "replace")}
    if comm.rank == (comm.size - 1 if fault == "last" else 0):
        monkeypatch.setattr(*places.get(fault, (os, "pwrite")), full)
    with pytest.raises(WriteError, match=r"r\.h5: No space left.*earlier file is untouched"):
        solution.save(path)
    assert path.read_text() == "earlier"
    assert os.listdir(shared_path) == ["r.h5"]


def test_a_failure_on_the_last_rank_leads_to_the_rescue(solution, comm, shared_path, monkeypatch):
    def fail_once(*_):
        monkeypatch.undo()
        refusing(errno.EDQUOT)()

    if comm.rank == 0:
        (shared_path / "r.h5").write_text("earlier")
    if comm.rank == comm.size - 1:
        monkeypatch.setattr(os, "pwrite", fail_once)
    with pytest.raises(WriteError, match=r"quota.*The result is in .*r-2\.h5 instead"):
        save_result(solution, solution._team, shared_path / "r.h5", True, 1000, [])
    assert_holds(shared_path / "r-2.h5", solution, comm)
    assert (shared_path / "r.h5").read_text() == "earlier"
