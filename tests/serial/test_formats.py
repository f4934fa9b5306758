"""Files of every released format version still open. The samples are never rewritten."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from pint_mpi import Problem, Solution, Solver, export, plot

SAMPLES = Path(__file__).parents[1] / "formats" / "1"
PROBLEM = Problem.from_file(SAMPLES / "problem.toml")
every_result = pytest.mark.parametrize(
    "path", sorted(SAMPLES.rglob("result.h5")), ids=lambda path: path.parent.name
)


@every_result
def test_a_result_is_what_a_solve_gives_today(path):
    stored = Solution.load(path)
    fresh = Solver(Problem.from_file(path.with_name("problem.toml"))).solve()
    for name in ("time", "state", "adjoint", "control", "target", "readings", "lower", "upper"):
        if getattr(fresh, name) is None:
            assert getattr(stored, name) is None
        else:
            np.testing.assert_allclose(getattr(stored, name), getattr(fresh, name), atol=1e-6)
    assert stored.summary.keys() <= fresh.summary.keys()


@every_result
def test_a_result_opens_whole_and_saves_again(path, tmp_path):
    Solution.load(path).save(tmp_path / "copy.h5")
    with h5py.File(path, locking=False) as stored, h5py.File(tmp_path / "copy.h5") as copy:
        assert set(copy) == set(stored)
        for name in stored:
            assert np.array_equal(copy[name], stored[name]), name
        for name in ("summary", "problem"):
            assert json.loads(stored.attrs[name]).items() <= json.loads(copy.attrs[name]).items()


@every_result
def test_a_result_plots_and_exports(path, tmp_path):
    assert plot.main([str(path), "--output", str(tmp_path / "figure.png"), "--times", "1"]) == 0
    assert export.main([str(path), "--output", str(tmp_path / "series.xdmf")]) == 0


@pytest.mark.parametrize(
    ("method", "problem"),
    [
        ("gmres", PROBLEM),
        ("pcg", replace(PROBLEM, sensors=None, target="t", upper=None, terminal_weight=0)),
    ],
)
def test_a_checkpoint_from_two_ranks(method, problem, tmp_path):
    shutil.copytree(SAMPLES / method, tmp_path / method)
    resumed = Solver(problem, checkpoint=tmp_path / method).solve()
    assert resumed.summary.resumed_from == 1
    np.testing.assert_allclose(resumed.control, Solver(problem).solve().control, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "iteration"),
    [
        ("bounds", 3),
        ("actuators", 3),
        ("bounded_actuators", 3),
        ("modes", 2),
        ("refining", 9),  # PCG is solving for a correction to its first solution
        ("finished", 10),
    ],
)
def test_a_checkpoint_resumes_to_the_result_stored_with_it(name, iteration, tmp_path):
    shutil.copytree(SAMPLES / name / "saved", tmp_path / "saved")
    problem = Problem.from_file(SAMPLES / name / "problem.toml")
    resumed = Solver(problem, checkpoint=tmp_path / "saved").solve()
    stored = Solution.load(SAMPLES / name / "result.h5")
    assert resumed.summary.resumed_from == iteration
    assert resumed.summary.iterations >= iteration
    assert resumed.summary.objective == pytest.approx(stored.summary.objective, rel=1e-7)
    for array in ("state", "adjoint", "control"):
        np.testing.assert_allclose(getattr(resumed, array), getattr(stored, array), atol=1e-6)
    if name == "finished":
        assert resumed.summary.iterations == iteration


@pytest.mark.parametrize("name", ["pcg", "gmres", "condensed", "simulation"])
def test_a_checkpoint_of_format_2_from_two_ranks(name, tmp_path):
    sample = SAMPLES.with_name("2") / name
    shutil.copytree(sample / "saved", tmp_path / "saved")
    (path,) = sample.glob("saved/*/manifest.json")
    assert '"format_version": 2' in path.read_text()

    def run(**options):
        solver = Solver(Problem.from_file(sample / "problem.toml"), **options)
        return solver.simulate(["t", 1]) if name == "simulation" else solver.solve()

    resumed, fresh = run(checkpoint=tmp_path / "saved"), run()
    assert resumed.summary.resumed_from == int(path.parent.name.removeprefix("checkpoint-"))
    assert resumed.summary.objective == pytest.approx(fresh.summary.objective, rel=1e-7)
    for array in ("state", "adjoint", "control"):
        np.testing.assert_allclose(getattr(resumed, array), getattr(fresh, array), atol=1e-6)
