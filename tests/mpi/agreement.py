"""Solve on all the ranks, and compare on rank 0."""

import time
from dataclasses import replace
from functools import cache

import numpy as np
from mpi4py import MPI

from pint_mpi import Solver

from reference import Programme, differences


@cache
def direct_solve(problem, target_rule="trapezoid"):
    return Programme(problem, target_rule).solve_directly()


def rest(comm):
    """A barrier that leaves the cores to rank 0 while it works on a reference."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(0.001)


def check(problem, **options):
    """Returns the summary, once the solution has agreed with the direct solve to 1e-6."""
    solution = Solver(problem, **options).solve()
    if whole := solution.gather():
        errors = differences(whole, direct_solve(problem, options.get("target_rule", "trapezoid")))
        assert max(errors.values()) < 1e-6, errors
    rest(options.get("comm", MPI.COMM_WORLD))
    return solution.summary


def with_tight_bounds(problem, sides=("lower", "upper")):
    control = direct_solve(problem).control
    limits = {"lower": round(0.4 * control.min(), 3), "upper": round(0.4 * control.max(), 3)}
    return replace(problem, **{side: limits[side] for side in sides})


def check_bounded(problem, **options):
    """The same against Clarabel. The bounds hold exactly, and the control produces the state."""
    solution = Solver(problem, **options).solve()
    if whole := solution.gather():
        programme = Programme(problem)
        errors = differences(whole, programme.solve_with_bounds())
        assert errors["objective"] < 1e-7
        assert errors["control"] < 1e-4
        for bound, extreme in ((problem.lower, np.min), (problem.upper, np.max)):
            assert (
                bound is None
                or callable(bound)
                or np.ndim(bound)
                or extreme(whole.control) == bound
            )
        produced = programme.state_from(whole.control)
        np.testing.assert_allclose(whole.state.reshape(produced.shape), produced, atol=1e-11)
    rest(MPI.COMM_WORLD)
    assert 0 < solution.summary.active_share < 1
    return solution.summary
