"""Bounds in time and limits on the state, in the figures of real runs."""

import numpy as np
import pytest

from pint_mpi import Grid, Problem, Solver
from pint_mpi._cli.simulation import _Simulator
from pint_mpi._storage.results import open_result
from pint_mpi._views.figure import draw
from pint_mpi._views.result import Result


def figure_of(solution, folder):
    solution.save(folder / "result.h5")
    with open_result(folder / "result.h5") as file:
        return draw(Result(file), [1], None)


def test_a_simulation_shows_a_distributed_control_between_its_bounds_in_time(tmp_path):
    problem = Problem(Grid((4,)), horizon=1, steps=4, gamma=1, upper="t + x")
    # Only the command's solver takes such bounds, since no method optimises under them.
    figure = figure_of(_Simulator(problem).simulate("t * x"), tmp_path)
    assert figure.get_suptitle().startswith("Simulated: ")
    (axes,) = [axes for axes in figure.axes if axes.get_ylabel() == "control"]
    (bound,) = [line for line in axes.lines if line.get_label() == "bounds"]
    assert bound.get_ydata()[1:-1] == pytest.approx(0.875 + np.array([0.25, 0.5, 0.75]))


def test_limits_that_are_far_away_do_not_flatten_the_curves(tmp_path):
    limits = {"lower": -1e6, "upper": "2 + t", "state_upper": "where(x < 0.6, 0.3, 1e6)"}
    problem = Problem(Grid((8,)), horizon=1, steps=8, gamma=1e-4, target=1, actuators="1", **limits)
    figure = figure_of(Solver(problem).solve(), tmp_path)
    assert max(abs(np.array(axes.get_ylim())).max() for axes in figure.axes) < 100
    (axes,) = [axes for axes in figure.axes if "amplitudes" in axes.get_title()]
    (bound,) = axes.lines
    assert bound.get_ydata()[::2] == pytest.approx(2 + (np.arange(8) + 0.5) / 8)
