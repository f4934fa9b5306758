"""How `auto` arranges the ranks."""

import pytest

from pint_mpi import Grid, Problem
from pint_mpi._problem.options import Options
from pint_mpi._solver.preparation import Preparation


@pytest.mark.parametrize(("steps", "parts"), [(16, 2), (32, 1)])
def test_amg_divides_space_only_if_time_leaves_a_rank_short_of_shifts(steps, parts):
    problem = Problem(Grid((320, 320)), horizon=1, steps=steps, gamma=1e-3, target="t")
    prepared = Preparation(problem, Options(spatial_solver="amg"), available=1e10, ranks=2)
    assert prepared.planner.plan.space_ranks == parts
