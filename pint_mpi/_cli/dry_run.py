"""`--dry-run`: check the input, and tell the plan and its memory."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from math import prod
from typing import Any

from .._optimality.data import Data, time_blocks
from .._optimality.model import Model
from .._parallel.team import Team
from .._planning import memory
from .._planning.planner import Planner
from .._problem.options import Options
from .._problem.problem import Problem
from .._problem.spaces import Grid
from .._running.monitor import warn
from .._solver.preparation import Preparation
from .._space.differences import free_box

MOST_CHECKED_BLOCKS = 2000  # the data of a longer problem are sampled evenly
BUILDING_BYTES = 600  # a node, at the peak of building a grid's matrices
STAND_IN_NODES = 100_000


def dry_run(
    problem: Problem,
    options: Options,
    team: Team,
    ranks: int,
    kind: type[Planner] | None,
    check_further_input: Callable[[Model], None],
) -> dict[str, Any]:
    """Collective: the facts about a run on `ranks` ranks. Any `kind` replaces the method."""
    budget = memory.Budget(team, options.memory_limit)
    with team.agreed():
        stand_in, growth = _within_reach(problem)
        prepared = Preparation(stand_in, options, budget.bytes / growth, ranks, kind)
        model, plan = prepared.model, prepared.planner.plan
        model.assemble()
        for steps in time_blocks(slice(0, model.steps), model, most=MOST_CHECKED_BLOCKS):
            Data(prepared.fields, model, steps[0], options.target_rule)
        if stand_in is problem or model.control.devices is not None:
            check_further_input(model)
    for message in prepared.warnings:
        warn(team, message)
    unknowns = model.space.unknowns
    if isinstance(problem.space, Grid) and stand_in is not problem:
        unknowns = prod(part.stop - part.start for part in free_box(problem.space))
        warn(
            team,
            "this machine cannot hold the grid, so the input was checked on one of "
            f"{model.space.unknowns:,} unknowns, and the memory is a projection from that",
        )
    need = memory.PROCESS_BYTES + growth * (prepared.need.total - memory.PROCESS_BYTES)
    return asdict(plan) | {
        "ranks": ranks,
        "steps": model.steps,
        "unknowns": unknowns,
        "memory_bytes_per_rank": int(need),
        "available_bytes_per_rank": budget.bytes,
        "useful_ranks": prepared.planner.useful_ranks(),
    }


def _within_reach(problem: Problem) -> tuple[Problem, float]:
    """The problem, on a coarser grid if its own is too large to build; and their nodes' ratio."""
    grid = problem.space
    if not isinstance(grid, Grid) or BUILDING_BYTES * _nodes(grid.cells) <= memory.free_memory():
        return problem, 1.0
    cells = list(grid.cells)
    while _nodes(cells) > STAND_IN_NODES:
        cells[cells.index(max(cells))] //= 2
    return replace(problem, space=replace(grid, cells=cells)), _nodes(grid.cells) / _nodes(cells)


def _nodes(cells: Sequence[int]) -> int:
    return prod(count + 1 for count in cells)
