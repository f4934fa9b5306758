"""`--dry-run`: check the input, and tell the plan and its memory."""

from dataclasses import asdict
from typing import Any

from .._optimality.data import Data, time_blocks
from .._parallel.team import Team
from .._planning import memory
from .._problem.options import Options
from .._problem.problem import Problem
from .._running.monitor import warn
from .._solver.preparation import Preparation

MOST_CHECKED_BLOCKS = 2000  # the data of a longer problem are sampled evenly


def dry_run(problem: Problem, options: Options, team: Team, ranks: int) -> dict[str, Any]:
    """Collective: the facts about a run on `ranks` ranks."""
    budget = memory.Budget(team, options.memory_limit)
    with team.agreed():
        prepared = Preparation(problem, options, budget, ranks)
        model, plan = prepared.model, prepared.planner.plan
        model.solve_mass  # noqa: B018 (its factors are the test of definiteness)
        for steps in time_blocks(slice(0, model.steps), model, most=MOST_CHECKED_BLOCKS):
            Data(prepared.fields, model, steps[0], options.target_rule)
    for message in prepared.warnings:
        warn(team, message)
    return asdict(plan) | {
        "ranks": ranks,
        "steps": model.steps,
        "unknowns": model.space.unknowns,
        "memory_bytes_per_rank": prepared.need.total,
        "available_bytes_per_rank": budget.bytes,
        "useful_ranks": prepared.planner.useful_ranks(),
    }
