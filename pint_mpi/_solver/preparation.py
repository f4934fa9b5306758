"""All that is decided before any long work: the options, the model, the plan and the memory."""

import math
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._methods import planner_for
from .._optimality.data import Fields
from .._optimality.model import Model
from .._planning.memory import NODE_BYTES, Budget, Need, remedies
from .._planning.planner import Planner
from .._problem.checks import brief, suggestion
from .._problem.options import KEYS, Options
from .._problem.problem import Problem
from .._problem.spaces import Grid
from .._running.fingerprint import parameters
from .._storage.shelf import fingerprints


def merge_options(problem: Problem, given: dict[str, Any]) -> Options:
    """The keywords, over those of the problem's file."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {brief(problem)}")
    for key in given.keys() - KEYS:
        raise InputError(f"unknown option {key!r}; {suggestion(key, KEYS)}")
    return Options(**{**problem._options, **{k: v for k, v in given.items() if v is not None}})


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
        self.options, self.ranks = options, ranks
        self.model = model = Model(problem)
        self.fields = Fields(problem, model)
        self.common = Need.of_problem(model, self.fields, ranks)
        self.room = available - self.common.total
        if kind is None:
            saved = self.saved_system(Path(options.checkpoint) if options.checkpoint else None)
            self.planner = planner_for(model, options, ranks, self.room, saved)
        else:
            self.planner = kind(model, options, ranks, self.room)
        self._planners = {type(self.planner): self.planner}

    def saved_system(self, folder: Path | None) -> str | None:
        """What any checkpoint of this problem in that folder iterates on."""
        if folder is None:
            return None
        stored, exact = fingerprints(folder), parameters(self.model)
        return next((each["system"] for each in stored if each["exact"] == exact), None)

    def affordable(self, kind: type[Planner], budget: Budget) -> Planner:
        """A further planner, once its run fits the memory. It is made only once."""
        if kind not in self._planners:
            planner = kind(self.model, self.options, self.ranks, self.room)
            self.check_memory(budget, planner)
            self._planners[kind] = planner
        return self._planners[kind]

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
