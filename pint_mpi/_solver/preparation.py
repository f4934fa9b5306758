"""All that is decided before any long work: the model, the plan and the memory."""

import math
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._methods import planner_for
from .._optimality.data import Fields
from .._optimality.model import Model
from .._planning.memory import NODE_BYTES, Budget, Need, remedies
from .._planning.planner import Planner
from .._problem.options import Options
from .._problem.problem import Problem
from .._problem.spaces import Grid
from .._running.fingerprint import parameters
from .._storage.shelf import fingerprints


class Preparation:
    """For `ranks` ranks of `available` bytes. Not collective, so a dry run can suppose any."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        available: float,
        ranks: int,
        kind: type[Planner] | None = None,
    ) -> None:
        self.options, self.available, self.ranks = options, available, ranks
        self.model = model = Model(problem)
        self.fields = Fields(problem, model)
        self.common = Need.of_problem(model, self.fields, ranks)
        if kind is None:
            stored = fingerprints(Path(options.checkpoint)) if options.checkpoint else []
            saved = [each["system"] for each in stored if each["exact"] == parameters(model)]
            kind = planner_for(model, options, saved)
        self.planner = self._plan(kind, options)
        self._further = {(kind, options): self.planner}

    def _plan(self, kind: type[Planner], options: Options) -> Planner:
        return kind(self.model, options, self.ranks, self.available - self.common.total)

    def affordable(self, kind: type[Planner], options: Options, budget: Budget) -> Planner:
        """A further planner, once its run fits the memory. It is made only once."""
        if (kind, options) not in self._further:
            planner = self._plan(kind, options)
            self.check_memory(budget, planner)
            self._further[kind, options] = planner
        return self._further[kind, options]

    def successor(self, changes: dict[str, Any], budget: Budget) -> Planner | None:
        """The planner for those options, if they were left to `auto`, serve and fit."""
        try:
            options = self.planner.options_with(changes)
            return self.affordable(planner_for(self.model, options, []), options, budget)
        except InputError:
            return None

    @property
    def need(self) -> Need:
        return self.common + self.planner.need()

    @property
    def warnings(self) -> list[str]:
        """Those about the input so far, and those about the plan."""
        return [*self.model.space.points.warnings, *self.planner.warnings]

    def check_memory(self, budget: Budget, planner: Planner) -> None:
        need = self.common + planner.need()
        budget.check(need, remedies(need, budget.bytes, self.ranks, planner.savings(need)))


def check_grid(problem: Problem, budget: Budget, ranks: int) -> None:
    """Refuse a grid that is too large even to build."""
    if isinstance(problem.space, Grid):
        nodes = math.prod(cells + 1 for cells in problem.space.cells)
        if NODE_BYTES * nodes > budget.bytes:
            arrays = 32 * nodes * math.ceil(problem.steps / ranks)
            budget.check(Need(NODE_BYTES * nodes, arrays), ["fewer cells"])
