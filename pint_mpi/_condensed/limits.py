"""Limits on the state, by exchange: only those that a schedule has broken become constraints."""

import numpy as np

from .._types import Array
from .constraints import Limit
from .reduction import Reduction
from .responses import Responses

SIGNS = {"lower": -1, "upper": 1}


class Exchange:
    """`limits` are those that have become constraints. Every method is collective."""

    def __init__(self, reduction: Reduction) -> None:
        self.reduction, self.system = reduction, reduction.system
        self.team = self.system.timeline.team
        self.limits: list[Limit] = []
        self.rooms: dict[int, Array] = {}

    @property
    def tracked(self) -> Responses:
        return self.reduction.tracked

    def look_at(self, y: Array) -> None:
        """Note the room that this state leaves below each limit."""
        for side, limits in self.system.limits.items():
            self.rooms[SIGNS[side]] = self.tracked.fetch(SIGNS[side] * (limits - y))

    def _column(self, limit: Limit) -> int | None:
        """Its place in this rank's share, if it is there."""
        column = int(np.searchsorted(self.tracked.own, limit.unknown))
        is_here = column < len(self.tracked.own) and self.tracked.own[column] == limit.unknown
        return column if is_here else None

    def add(self, limits: list[Limit]) -> Array:
        """Make them constraints, and return their rows."""
        rows = np.zeros((len(limits), len(self.tracked.flat)))
        for row, limit in zip(rows, limits, strict=True):
            column = self._column(limit)
            if column is not None:
                row[:] = limit.sign * self.tracked.sensitivity(limit.step, column).ravel()
        self.limits += limits
        return self.team.reduce_array(rows)

    def room(self) -> Array:
        """That below each of the `limits`."""
        room = np.zeros(len(self.limits))
        for index, limit in enumerate(self.limits):
            column = self._column(limit)
            if column is not None:
                room[index] = self.rooms[limit.sign][limit.step, column]
        return self.team.reduce_array(room)

    def broken(self, change: Array, allowed: float) -> tuple[list[Limit], float]:
        """After a change in the schedule: each step's worst limit on each side that is no
        constraint yet and is broken by more than is `allowed`; and the largest such excess."""
        if not self.rooms:
            return [], 0.0
        moved, found = self.tracked.convolve(change), []
        for sign, room in self.rooms.items():
            excess = sign * moved - room
            for limit in self.limits:
                column = self._column(limit)
                if limit.sign == sign and column is not None:
                    excess[limit.step, column] = -np.inf
            for step in np.flatnonzero(excess.max(axis=1, initial=-np.inf) > allowed).tolist():
                column = excess[step].argmax()
                limit = Limit(step, int(self.tracked.own[column]), sign)
                found.append((float(excess[step, column]), limit))
        everywhere = sorted(pair for part in self.team.comm.allgather(found) for pair in part)
        worst = {(limit.step, limit.sign): limit for _, limit in everywhere}
        return sorted(worst.values()), everywhere[-1][0] if everywhere else 0.0

    def excess(self) -> float:
        """By how much the state last looked at breaks its worst limit."""
        most = max((-room.min(initial=0) for room in self.rooms.values()), default=0.0)
        return self.team.max(most)[0]

    def force(self, multipliers: Array) -> Array:
        """The multipliers as a source in the adjoint equation, on a time slab. Not collective."""
        timeline = self.system.timeline
        force = np.zeros((timeline.count, self.system.model.space.unknowns))
        for limit, multiplier in zip(self.limits, multipliers, strict=False):
            if timeline.start <= limit.step < timeline.stop:
                force[limit.step - timeline.start, limit.unknown] += limit.sign * multiplier
        return force
