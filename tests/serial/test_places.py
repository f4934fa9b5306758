"""Names, room and checkpoint folders that others use too."""

import errno
import os
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from pint_mpi import ConvergenceError, Grid, InputError, Problem, Solver, SolverWarning, Stopped
from pint_mpi._cli.output import result_bytes
from pint_mpi._cli.report import summary_text
from pint_mpi._storage.atomic import replacing
from pint_mpi._storage.places import FreeName

OURS = Problem(Grid(9, diffusion="1 + x"), horizon=1, steps=8, gamma=1e-3, target="t * x", theta=1)
THEIRS = replace(OURS, target="t")


def stop(problem, folder):
    with pytest.raises(Stopped) as stopped:
        Solver(problem, checkpoint=folder, walltime=0).solve()
    return str(stopped.value)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("links", [True, False])
def test_writers_that_race_for_a_name_each_get_one(links, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links here")

    def write(number):
        name = FreeName()
        with replacing(tmp_path / "r.h5", name) as temporary:
            temporary.write_text(str(number))
        return name.taken

    if not links:
        monkeypatch.setattr(os, "link", refuse)
    with ThreadPoolExecutor(8) as pool:
        names = list(pool.map(write, range(24)))
    assert [int(name.read_text()) for name in names] == list(range(24))
    assert set(os.listdir(tmp_path)) == {"r.h5", *(f"r-{k}.h5" for k in range(2, 25))}


@pytest.mark.parametrize(
    "changes", [{}, {"sensors": [[1.0] * 301], "target": 1}, {"actuators": ["x", "x * x"]}]
)
def test_the_size_of_a_result_is_foreseen(changes, tmp_path):
    solver = Solver(replace(OURS, space=Grid(300), steps=100, **changes))
    solver.solve().save(tmp_path / "r.h5")
    size = (tmp_path / "r.h5").stat().st_size
    assert result_bytes(solver._model) == pytest.approx(size, rel=0.03)


@pytest.mark.parametrize("state", ["sound", "partial", "rows", "manifest", "nameless"])
def test_nothing_of_another_problem_is_touched(state, tmp_path):
    shared, apart = tmp_path / "shared", tmp_path / "apart"
    stop(OURS, shared)
    stop(THEIRS, apart)
    name = "checkpoint-000002.partial" if state == "partial" else "checkpoint-000002"
    theirs = (apart / "checkpoint-000001").rename(shared / name)
    damaged = {"rows": "rank-0.bin", "manifest": "manifest.json", "nameless": "*.json"}
    for path in theirs.glob(damaged.get(state, "nothing")):
        path.write_text("damaged")
    before = contents(theirs)
    with warnings.catch_warnings(action="ignore", category=SolverWarning):
        summary = Solver(OURS, checkpoint=shared, checkpoint_interval=0).solve().summary
    assert summary.resumed_from == 1
    assert summary.iterations > 3
    assert len(summary.warnings) == (state == "nameless")
    assert contents(theirs) == before
    assert len(os.listdir(shared)) == 3
    if state == "sound":
        assert Solver(THEIRS, checkpoint=shared).solve().summary.resumed_from == 1
    with pytest.raises(InputError, match="another problem"):
        Solver(replace(OURS, gamma=1), checkpoint=shared).solve()


def test_a_problems_own_unfinished_checkpoint_is_cleared_away(tmp_path):
    stop(OURS, tmp_path)
    unfinished = (tmp_path / "checkpoint-000001").rename(tmp_path / "unfinished-00.partial")
    (unfinished / "manifest.json").unlink()
    stop(OURS, tmp_path)
    assert os.listdir(tmp_path) == ["checkpoint-000001"]


def test_a_vanished_folder_is_made_again(tmp_path):
    folder = tmp_path / "deep" / "saved"
    solver = Solver(OURS, checkpoint=folder)
    solver._progress = lambda *_: shutil.rmtree(folder.parent, ignore_errors=True)
    with pytest.warns(SolverWarning, match="vanished"):
        iterations = solver.solve().summary.iterations
    assert Solver(OURS, checkpoint=folder).solve().summary.resumed_from == iterations


def test_a_stop_finds_another_folder(tmp_path):
    def spoil(*_):
        folder.rmdir()
        folder.touch()

    folder = tmp_path / "saved"
    (tmp_path / "saved-rescued").mkdir()
    solver = Solver(OURS, checkpoint=folder, walltime=0)
    solver._progress = spoil
    with pytest.warns(SolverWarning, match="not a folder"), pytest.raises(Stopped) as stopped:
        solver.solve()
    spare = Path(tmp_path, "saved-rescued-2")
    assert f"in {spare} instead" in str(stopped.value)
    assert Solver(OURS, checkpoint=spare).solve().summary.resumed_from == 1


def test_an_unconverged_ringing_state_is_not_called_sound():
    step = Problem(Grid(64), horizon=1, steps=9, gamma=1e-8, target=1)
    with pytest.warns(SolverWarning, match="rings") as caught, pytest.raises(ConvergenceError):
        Solver(step, max_iterations=1, tolerance=1e-15).solve()
    assert not any("sound" in str(warning.message) for warning in caught)


def test_the_text_summary_shows_the_misfit():
    summary = Solver(OURS).solve().summary
    summary.update(misfit_rms=0.25, misfit_max=1.5)
    assert "misfit        0.25 rms, 1.5 at most" in summary_text(summary)
