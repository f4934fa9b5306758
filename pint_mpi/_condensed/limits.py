"""Limits on the state, by exchange: only those that a schedule has broken become constraints."""

from functools import cached_property

import numpy as np

from .._optimality.model import Model
from .._parallel.team import MPI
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

    def _here(self, limits: list[Limit]) -> tuple[Array, Array, Array, Array]:
        """The places in the list, steps, columns and signs of those in this rank's share."""
        steps, unknowns, signs = np.array(limits, int).reshape(-1, 3).T
        here = np.flatnonzero(np.isin(unknowns, self.tracked.own))
        return here, steps[here], np.searchsorted(self.tracked.own, unknowns[here]), signs[here]

    def add(self, limits: list[Limit]) -> Array:
        """Make them constraints, and return their rows."""
        rows = np.zeros((len(limits), len(self.tracked.flat)))
        for place, step, column, sign in zip(*self._here(limits), strict=True):
            rows[place] = sign * self.tracked.sensitivity(step, column).ravel()
        self.limits += limits
        return self.team.reduce_array(rows)

    def room(self) -> Array:
        """That below each of the `limits`."""
        room = np.zeros(len(self.limits))
        for place, step, column, sign in zip(*self._here(self.limits), strict=True):
            room[place] = self.rooms[sign][step, column]
        return self.team.reduce_array(room)

    @cached_property
    def territories(self) -> list[Array]:
        """For each actuator, the columns in this rank's share that follow it most closely."""
        values = self.tracked.values
        peaks = np.maximum(values.max(axis=0), -values.min(axis=0))
        greatest = self.team.reduce_array(peaks.max(axis=1, initial=0), MPI.MAX)
        nearest = np.argmax(peaks / np.where(greatest, greatest, 1)[:, None], axis=0)
        return [np.flatnonzero(nearest == actuator) for actuator in range(len(peaks))]

    def broken(self, change: Array, allowed: float) -> tuple[list[Limit], float]:
        """After a change in the schedule: the worst limit of each step, side and territory that is
        no constraint yet and is broken by more than is `allowed`; and the largest such excess."""
        if not self.rooms:
            return [], 0.0
        moved, found = self.tracked.convolve(change), []
        _, steps, columns, signs = self._here(self.limits)
        for sign, room in self.rooms.items():
            excess = sign * moved - room
            excess[steps[signs == sign], columns[signs == sign]] = -np.inf
            for actuator, territory in enumerate(self.territories):
                part = excess[:, territory]
                for step in np.flatnonzero(part.max(axis=1, initial=-np.inf) > allowed).tolist():
                    column = territory[part[step].argmax()]
                    limit = Limit(step, int(self.tracked.own[column]), sign)
                    found.append((float(excess[step, column]), limit, actuator))
        everywhere = sorted(entry for part in self.team.comm.allgather(found) for entry in part)
        worst = {(limit.step, limit.sign, actuator): limit for _, limit, actuator in everywhere}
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


def conflict_text(model: Model, easing: float, limit: Limit) -> str:
    side = "upper" if limit.sign > 0 else "lower"
    place, time = model.place(limit.unknown), model.tau * (limit.step + 1)
    return (
        f"no control can meet the {side} limit on the state at {place}, t = {time:g}. "
        "The result is the best that breaks no "
        f"limit by more than {easing:.3g}; ease the limits, or the bounds and the rate"
    )
