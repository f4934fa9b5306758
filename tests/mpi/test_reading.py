"""One rank parses the input files for all."""

import pickle
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy.io import mmwrite, savemat
from scipy.sparse import diags_array

from pint_mpi import Grid, InputError, Mesh, Problem, Solver, SolverWarning
from pint_mpi._cli.attendant import Attendant
from pint_mpi._cli.job import Job
from pint_mpi._parallel.team import Team
from pint_mpi._storage.arrays import read_array
from pint_mpi._storage.sharing import read_together

MESHES = Path(__file__).parents[1] / "meshes"
COMMON = """
time = { horizon = 1, steps = 4, theta = 1 }
objective = { gamma = 1e-2, target = { file = "log.csv", time = "t", column = "T" } }
"""
MATRICES = """
matrices = { stiffness = { file = "k.mtx" }, mass = { file = "m.mat" } }
state = { initial = { file = "start.txt" }, source = { file = "source.npy" } }
"""
OPENED = []
sys.addaudithook(lambda event, details: OPENED.append(details[0]) if event == "open" else None)


@pytest.fixture
def folder(comm, shared_path):
    if comm.rank == 0:
        stiffness = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(5, 5))
        mmwrite(shared_path / "k.mtx", stiffness)
        savemat(shared_path / "m.mat", {"M": np.diag(np.arange(1.0, 6))})
        np.savetxt(shared_path / "start.txt", np.arange(5))
        np.save(shared_path / "source.npy", np.arange(25.0).reshape(5, 5))
        (shared_path / "log.csv").write_text("t,T\n0,1\n0.5,\n1,3\n")
        (shared_path / "matrices.toml").write_text(COMMON + MATRICES)
        (shared_path / "mesh.toml").write_text(COMMON + 'mesh = { file = "part.msh" }')
        shutil.copy(MESHES / "tetra.msh", shared_path / "part.msh")
    comm.Barrier()
    OPENED.clear()
    with warnings.catch_warnings(action="ignore", category=SolverWarning):
        yield shared_path


def ranks_that_opened(name):
    names = [Path(path).name for path in OPENED if isinstance(path, str | Path)]
    return np.flatnonzero(MPI.COMM_WORLD.allgather(name in names)).tolist()


def problem_of_the_command(path):
    return Job(Job.parser().parse_args([str(path)]), Attendant(False), 0).checked_problem()


def assert_as_alone(summary, path):
    alone = Solver(Problem.from_file(path), MPI.COMM_SELF).solve().summary
    assert summary.objective == pytest.approx(alone.objective, rel=1e-8)
    assert summary.warnings == alone.warnings


@pytest.mark.parametrize(
    ("name", "files"), [("matrices", ["k.mtx", "m.mat", "start.txt"]), ("mesh", ["part.msh"])]
)
def test_a_command_parses_each_file_on_rank_0_only(name, files, folder):
    summary = Solver(problem_of_the_command(folder / f"{name}.toml")).solve().summary
    for file in [*files, "log.csv", f"{name}.toml"]:
        assert ranks_that_opened(file) == [0]
    assert any("log.csv" in message for message in summary.warnings)
    assert_as_alone(summary, folder / f"{name}.toml")


def test_an_array_with_a_row_a_time_stays_in_its_file(comm, folder):
    problem = problem_of_the_command(folder / "matrices.toml")
    OPENED.clear()
    Solver(problem).solve()
    assert ranks_that_opened("source.npy")[:4] == list(range(min(comm.size, 4)))


@pytest.mark.parametrize(
    ("name", "file"), [("matrices", "k.mtx"), ("matrices", "log.csv"), ("mesh", "part.msh")]
)
def test_a_bad_file_is_refused_alike_on_every_rank(name, file, comm, folder):
    if comm.rank == 0:
        (folder / file).write_text("nonsense")
    with pytest.raises(InputError, match=rf"{name}\.toml.*{file}") as refusal:
        problem_of_the_command(folder / f"{name}.toml")
    assert len(set(comm.allgather(str(refusal.value)))) == 1


def test_ranks_may_read_different_files_or_fail_alone(comm, folder):
    def read(last):
        return [read_array(folder / name) for name in ["k.mtx", *[last] * is_last]]

    is_last = comm.rank == comm.size - 1
    arrays = read_together(Team(), lambda: read("start.txt"))
    assert [array.sum() for array in arrays] == [2, 10][: 1 + is_last]
    assert ranks_that_opened("start.txt") == [comm.size - 1]
    with pytest.raises(InputError, match="No such file"):
        read_together(Team(), lambda: read("absent.txt"))


def test_a_file_is_parsed_afresh_each_time(comm, folder):
    for value in (1, 2):
        if comm.rank == 0:
            (folder / "start.txt").write_text(f"{value}\n{value}\n")
        assert read_together(Team(), lambda: read_array(folder / "start.txt")).sum() == 2 * value


@pytest.mark.parametrize(("name", "order"), [("tetra.msh", 1), ("quad9.msh", 2)])
def test_a_body_that_travels_keeps_its_elements(name, order):
    body = Mesh(MESHES / name)._body
    copy = pickle.loads(pickle.dumps(body))
    assert copy.order == order
    assert (copy.whole.mass() != body.whole.mass()).nnz == 0


def test_a_programs_mesh_is_parsed_once_by_the_solver(folder):
    problem = Problem.from_file(folder / "mesh.toml")
    summary = Solver(problem).solve().summary
    assert ranks_that_opened("part.msh") == [0]
    OPENED.clear()
    Solver(problem)
    assert ranks_that_opened("part.msh") == []
    assert_as_alone(summary, folder / "mesh.toml")


def test_a_mesh_that_changed_while_it_waited_is_refused(comm, folder):
    problem = Problem.from_file(folder / "mesh.toml")
    if comm.rank == 0:
        shutil.copy(MESHES / "hexahedron.msh", folder / "part.msh")
    if comm.size == 1:
        assert Solver(problem).solve()._geometry["elements"].shape[1] == 4
    else:
        with pytest.raises(InputError, match=r"part\.msh was changed"):
            Solver(problem)


def test_a_schedule_is_parsed_on_rank_0_only(comm, folder):
    if comm.rank == 0:
        (folder / "plan.csv").write_text("start,end,heater\n0,0.5,2\n0.5,1,3\n")
    actuators = [{"region": "x < 0.5", "name": "heater"}]
    problem = Problem(Grid(8), horizon=1, steps=4, gamma=1, theta=1, actuators=actuators)
    OPENED.clear()
    control = Solver(problem).simulate(folder / "plan.csv").control
    assert ranks_that_opened("plan.csv") == [0]
    assert np.concatenate(comm.allgather(control)).ravel().tolist() == [2, 2, 3, 3]
