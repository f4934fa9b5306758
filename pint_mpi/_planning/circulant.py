"""What the planners of steps (a), (b) and (c) share: the grid of ranks, and its memory."""

import math
from abc import abstractmethod
from dataclasses import replace

from .._errors import InputError
from .._kernels import LANES
from .._plan import Plan
from . import spatial
from .memory import Need
from .planner import Planner

LEAST_PART = 3000  # unknowns; a smaller part spends more on its halos than it saves
RANKS_A_STEP = 16  # beyond this the data and the result, which are in whole rows, take longest
# Measured, in cycles on all of space: building the hierarchy; and regrouping eight frequencies'
# worth of steps at the ends of a solve.
SET_UP_CYCLES, REGROUPING_CYCLES = 40, 2
HALO_UNKNOWNS = 5000  # as many take as long as a cycle's exchanges


class CirculantPlanner(Planner):
    @abstractmethod
    def need_for(self, plan: Plan) -> Need: ...

    def need(self) -> Need:
        return self.need_for(self.plan)

    @property
    def frequencies(self) -> int:
        return self.model.steps // 2 + 1

    @property
    def divides_space(self) -> bool:
        """Whether the user has asked for that."""
        return (self.options.space_ranks or 1) > 1

    def with_space_ranks(self, plan: Plan, cycles: int, slowing: float = 1) -> Plan:
        """For a run of about that many `cycles` a shift, `auto` takes the fewest parts that fit the
        memory and are about as quick as any. On parts, iterating is `slowing` times the work."""
        asked, ranks = self.options.space_ranks, self.ranks
        if plan.spatial_solver not in spatial.CYCLES:
            return plan
        if asked and ranks % asked:
            raise InputError(f"space_ranks {asked} must divide the number of ranks, {ranks}")
        if asked:
            return replace(plan, space_ranks=asked)
        counts = range(1, min(self._most_parts, ranks) + 1)
        plans = [replace(plan, space_ranks=count) for count in counts if ranks % count == 0]
        plans = [each for each in plans if self.need_for(each).total <= self.room] or plans
        works = [self._work(each.space_ranks, cycles, slowing) for each in plans]
        return next(
            each for each, work in zip(plans, works, strict=True) if work <= 1.1 * min(works)
        )

    @property
    def _most_parts(self) -> int:
        return max(self.model.space.unknowns // LEAST_PART, 1)

    def _work(self, parts: int, cycles: int, slowing: float) -> float:
        """The busiest rank's in step (b) and its set-up, in cycles on all of space."""
        lanes = math.ceil(self.model.steps / 2)  # two real frequencies share one
        groups = math.ceil(lanes / (self.ranks // parts * LANES))
        if parts == 1:
            return SET_UP_CYCLES + cycles * groups
        work = SET_UP_CYCLES + slowing * cycles * groups
        work *= 1 / parts + HALO_UNKNOWNS / self.model.space.unknowns
        regrouped = self.frequencies / LANES / min(self.ranks, self.model.steps)
        return work + REGROUPING_CYCLES * regrouped

    def circulant_need(self, plan: Plan) -> Need:
        """The spectrum and the spatial solver, and what dividing space costs and saves."""
        model, parts = self.model, plan.space_ranks
        systems = math.ceil(self.frequencies / (self.ranks // parts))
        need = Need(arrays=16 * systems * model.space.unknowns / parts)
        need += spatial.need(model, plan.spatial_solver, systems, parts)
        return need + Need.of_dividing(model, self.ranks, parts)

    def lu_is_cheap(self, slabs: int) -> bool:
        """Beside that many time slabs."""
        room = self.room - Need.of_slabs(slabs + 1, self.model, self.ranks).total
        return spatial.lu_is_cheap(self.model, math.ceil(self.frequencies / self.ranks), room)

    def useful_ranks(self) -> int:
        if self.plan.preconditioner == "sequential":
            return 1
        if self.plan.spatial_solver not in spatial.CYCLES:
            return self.frequencies
        in_time = math.ceil(self.frequencies / LANES)
        return min(in_time * self._most_parts, RANKS_A_STEP * self.model.steps)

    def savings(self, need: Need) -> list[str]:
        if need.factors > need.total / 4:
            return ["--spatial-solver amg or multigrid, which store no factors"]
        return []
