"""The steel rail of Benner and Saak, by method condensed."""

import pytest

from commands import ROOT, summary

pytestmark = pytest.mark.slow

RAIL = ROOT.parent / "shared" / "data" / "Rail371.mat"
PROBLEM = """
time = { horizon = 4500, steps = 90 }
matrices.mass = { file = "Rail371.mat", name = "E" }
matrices.stiffness = { file = "Rail371.mat", name = "A", scale = -1 }
state.initial = 1
objective = { gamma = 1, target = 0, sensors = { file = "Rail371.mat", name = "C" } }
[control]
actuators = { file = "Rail371.mat", name = "B" }
"""


@pytest.mark.skipif(not RAIL.exists(), reason="the steel rail's data, Rail371.mat, are absent")
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_objective_without_and_with_bounds(ranks, tmp_path):
    (tmp_path / RAIL.name).symlink_to(RAIL)
    # The second objective belongs to half the free control's peak, which 0.72466 rounds.
    cases = [("", 230824.945, 1e-3), ("lower = -0.72466\nupper = 0.72466", 231186.545, 5e-3)]
    for bounds, objective, error in cases:
        (tmp_path / "rail.toml").write_text(PROBLEM + bounds)
        found = summary(tmp_path / "rail.toml", ranks=ranks)
        assert found["method"] == "condensed"
        assert found["objective"] == pytest.approx(objective, abs=error)
