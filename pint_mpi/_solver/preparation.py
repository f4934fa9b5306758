"""All that is decided before any long work: the model, the plan and the memory."""

import math

from .._methods import planner_for
from .._optimality.data import Fields
from .._optimality.model import Model
from .._planning.memory import NODE_BYTES, Budget, Need, remedies
from .._problem.options import Options
from .._problem.problem import Problem
from .._problem.spaces import Grid


class Preparation:
    """For `ranks` ranks of `available` bytes. Not collective, so a dry run can suppose any."""

    def __init__(self, problem: Problem, options: Options, available: float, ranks: int) -> None:
        self.ranks = ranks
        self.model = model = Model(problem)
        self.fields = Fields(problem, model)
        common = Need.of_problem(model, self.fields, ranks)
        kind = planner_for(model, options)
        self.planner = kind(model, options, ranks, available - common.total)
        self.need = common + self.planner.need()

    @property
    def warnings(self) -> list[str]:
        """Those about the input so far, and those about the plan."""
        return [*self.model.space.points.warnings, *self.planner.warnings]

    def check_memory(self, budget: Budget) -> None:
        savings = self.planner.savings(self.need)
        budget.check(self.need, remedies(self.need, budget.bytes, self.ranks, savings))


def check_grid(problem: Problem, budget: Budget, ranks: int) -> None:
    """Refuse a grid that is too large even to build."""
    if isinstance(problem.space, Grid):
        nodes = math.prod(cells + 1 for cells in problem.space.cells)
        if NODE_BYTES * nodes > budget.bytes:
            arrays = 32 * nodes * math.ceil(problem.steps / ranks)
            budget.check(Need(NODE_BYTES * nodes, arrays), ["fewer cells"])
