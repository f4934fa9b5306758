"""Files of every released format version still open. The samples are never rewritten."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pint_mpi import Problem, Solution, Solver, export, plot

SAMPLES = Path(__file__).parents[1] / "formats" / "1"
PROBLEM = Problem.from_file(SAMPLES / "problem.toml")


def test_a_result(tmp_path):
    stored, fresh = Solution.load(SAMPLES / "result.h5"), Solver(PROBLEM).solve()
    for name in ("time", "state", "adjoint", "control", "target", "readings", "lower", "upper"):
        np.testing.assert_allclose(getattr(stored, name), getattr(fresh, name), atol=1e-6)
    assert stored.summary.keys() <= fresh.summary.keys()
    for command, name in ((plot, "figure.png"), (export, "series.xdmf")):
        assert command.main([str(SAMPLES / "result.h5"), "--output", str(tmp_path / name)]) == 0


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


@pytest.mark.parametrize("name", ["bounds", "actuators", "bounded_actuators"])
def test_a_checkpoint_resumes_to_the_result_stored_with_it(name, tmp_path):
    shutil.copytree(SAMPLES / name / "saved", tmp_path / "saved")
    problem = Problem.from_file(SAMPLES / name / "problem.toml")
    resumed = Solver(problem, checkpoint=tmp_path / "saved").solve()
    stored = Solution.load(SAMPLES / name / "result.h5")
    assert resumed.summary.resumed_from == 3
    assert resumed.summary.iterations >= 3
    assert resumed.summary.objective == pytest.approx(stored.summary.objective, rel=1e-7)
    for array in ("state", "adjoint", "control"):
        np.testing.assert_allclose(getattr(resumed, array), getattr(stored, array), atol=1e-6)
