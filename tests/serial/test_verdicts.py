"""Converged means right, whatever the scales; and what is not converged says why."""

import re
import warnings
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import sweep

from pint_mpi import ConvergenceError, Grid, Matrices, Neumann, Problem, Solver, SolverWarning

from reference import Programme, differences

TERMINAL = Problem(
    Grid(32),
    horizon=1,
    steps=16,
    gamma=1e-6,
    target=lambda t, x: t * np.sin(np.pi * x),
    terminal_weight=1e6,
    control_region=lambda x: x < 0.5,
)


def penalised(penalty, mass, **arguments):
    space = Matrices(np.array([[penalty, -2, 0], [-2, 4, -2], [0, -2, penalty]]), np.diag(mass))
    return Problem(space, horizon=1, steps=4, gamma=0.01, target=lambda t: t, **arguments)


def assert_right(problem, **options):
    solution = Solver(problem, **options).solve()
    found = sweep.errors(solution, sweep.exact_solution(problem), problem.theta)
    assert max(found.values()) < 1e-6, found
    assert solution.summary.kkt_residual < 1e-6
    return solution.summary


def test_a_dominating_terminal_weight():
    assert assert_right(TERMINAL).objective == pytest.approx(0.00625348794, rel=1e-8)
    assert_right(replace(TERMINAL, gamma=1e-8))


@pytest.mark.parametrize("penalty", [1e14, 1e20, 1e30])
def test_a_penalty_hides_no_other_row(penalty):
    data = {"initial": [1, 0.5, 0], "source": [penalty, 0, 0], "observation_region": [0, 1, 0]}
    summary = assert_right(penalised(penalty, [1, 1, 1], theta=1, **data))
    assert summary.objective == pytest.approx(0.01476119075, rel=1e-9)
    for method in ("pcg", "gmres"):
        assert_right(penalised(penalty, [0.25, 0.5, 0.25]), method=method)


@pytest.mark.parametrize("seed", range(60))
def test_a_part_of_the_sweep(seed):
    outcome, summary, found = sweep.verdict(seed)
    assert outcome == "right", found
    assert summary.kkt_residual < 1e-6


@pytest.mark.parametrize("method", ["pcg", "gmres", "direct"])
def test_a_tolerance_that_round_off_forbids_gets_the_error_and_one_that_serves(method):
    problem = replace(TERMINAL, terminal_weight=0, control_region=None)
    takes_over = pytest.warns(SolverWarning, match="coupled has taken over")
    fails = pytest.raises(ConvergenceError, match="round-off keeps the relative error")
    with takes_over if method == "gmres" else nullcontext(), fails as failure:
        Solver(problem, method=method, tolerance=1e-19).solve()
    exact = Programme(problem).solve_directly()
    assert max(differences(failure.value.solution, exact).values()) < 1e-11
    advised = float(re.search(r"use tolerance (\S+),", str(failure.value))[1])
    assert Solver(problem, method=method, tolerance=advised).solve().summary.converged


def insulated_bar(zero, **changes):
    bar = Grid(20, extent=(0, 0.05), diffusion=1e-5, boundary={"all": Neumann(0)})
    problem = Problem(bar, horizon=600, steps=20, gamma=1e-2, initial=zero + 20, target=zero + 25)
    return replace(problem, **changes)


@pytest.mark.parametrize("changes", [{}, {"terminal_weight": 3}, {"upper": 1e3}, {"lower": 0}])
def test_a_state_that_is_on_target_needs_no_control_in_kelvin(changes):
    solution = Solver(insulated_bar(273.15, target=293.15, gamma=1e3, **changes)).solve()
    np.testing.assert_allclose(solution.state, 293.15, rtol=1e-12)
    np.testing.assert_allclose(solution.control, 0, atol=1e-11)


def test_no_judgement_depends_on_the_zero_of_the_scale():
    with warnings.catch_warnings(action="ignore"):
        celsius, kelvin = (Solver(insulated_bar(zero)).solve() for zero in (0, 273.15))
    assert celsius.summary.ringing
    assert kelvin.summary.warnings == celsius.summary.warnings
    np.testing.assert_allclose(kelvin.control, celsius.control, atol=1e-6 * celsius.control.max())


@pytest.mark.parametrize("features", [{}, {"observation_region": lambda x: x > 0.6}])
def test_the_misfit_is_measured_where_the_target_counts(features):
    solution = Solver(replace(TERMINAL, gamma=1e-2, terminal_weight=0, **features)).solve()
    ends = solution.state - solution.target
    misfit = (ends[1:] + ends[:-1])[:, 20 if features else 1 : -1] / 2
    assert solution.summary.misfit_max == pytest.approx(abs(misfit).max())
    assert solution.summary.misfit_rms == pytest.approx(np.sqrt(np.mean(misfit**2)))


def growing(cells, reaction, diffusion=1):
    space = Grid((cells, cells), reaction=reaction, diffusion=diffusion)
    return Problem(space, horizon=1, steps=64, gamma=1e-3, target=lambda t, x, y: x * t)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* has taken over")
@pytest.mark.parametrize(
    ("problem", "failed"),
    [
        (growing(10, -100), ["method pcg"]),
        (growing(16, -100), ["method pcg", "preconditioner lines"]),
        (growing(16, -200), ["method pcg", "preconditioner lines"]),
        (growing(16, -400, lambda x, y: 1 + x / 10), ["spatial_solver multigrid", "method pcg"]),
    ],
)
def test_successors_take_over_in_turn_where_a_growing_state_defeats_pcg(problem, failed):
    summary = assert_right(problem)
    assert [text.split(" did not")[0] for text in summary.warnings if "taken" in text] == failed


@pytest.mark.parametrize("options", [{"method": "pcg"}, {"max_iterations": 100}])
def test_nothing_takes_over_from_a_pcg_that_was_asked_for_or_cut_short(options):
    with pytest.raises(ConvergenceError, match="max_iterations"):
        Solver(growing(10, -100), **options).solve()


@pytest.mark.filterwarnings("ignore:the state grows", "ignore:method condensed")
@pytest.mark.parametrize("reaction", [-30, -50])
def test_actuators_hold_a_state_that_would_grow_beyond_what_condensing_can_bear(reaction, tmp_path):
    heaters = [lambda x: 1.0 * (x < 0.5), lambda x: 1.0 * (x > 0.5)]
    changes = {"steps": 50, "gamma": 1e-3, "terminal_weight": 0, "control_region": None}
    problem = replace(TERMINAL, space=Grid(16, reaction=reaction), actuators=heaters, **changes)
    summary = assert_right(problem, checkpoint=tmp_path, checkpoint_interval=0)
    assert summary.method == "gmres"
    assert "gmres has taken over" in summary.warnings[0]
    assert assert_right(problem, checkpoint=tmp_path).resumed_from == summary.iterations
    with pytest.raises(ConvergenceError, match="round-off"):
        Solver(problem, method="condensed").solve()


@pytest.mark.parametrize("solver", ["lu", "multigrid"])
def test_the_history_of_a_condensed_solve_ends_below_the_tolerance(solver):
    problem = replace(TERMINAL, terminal_weight=0, control_region=None, actuators=["x < 0.5"])
    assert Solver(problem, spatial_solver=solver).solve().summary.residuals[-1] < 1e-8
