"""The constraints on a step from one schedule to a better one. Rank 0 alone holds them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._krylov import Breakdown
from .._optimality.model import Model
from .._types import Array, Sparse
from .hessian import differences
from .programme import EPSILON, Programme, Step
from .projection import Infeasible

MOST_EASINGS = 60
SPARE = 1.02  # limits that cannot be met are eased by a little more than they must be


class Limit(NamedTuple):
    """One limit on the state. `sign` is 1 for an upper one, and −1 for a lower."""

    step: int
    unknown: int
    sign: int


def unreachable_bound(model: Model) -> str | None:
    """Where the rate is too low to follow bounds that depend on time, if anywhere."""
    if model.bounds is None or model.rates is None:
        return None
    lower, upper = model.bounds.at(slice(0, model.steps))
    least, most = lower[0], upper[0]
    for step in range(1, model.steps):
        least = np.maximum(least - model.tau * model.rates, lower[step])
        most = np.minimum(most + model.tau * model.rates, upper[step])
        gap = least - most - 4 * step * EPSILON * np.minimum(abs(least), abs(most))
        if (gap > 0).any():
            actuator = int(np.nanargmax(gap))
            side = "lower" if least[actuator] == lower[step, actuator] else "upper"
            return (
                f"the rate and the bounds cannot both be met: at a rate of "
                f"{model.rates[actuator]:g}, {model.actuator(actuator)} misses its {side} bound by "
                f"{gap[actuator]:.3g} at t = {model.tau * (step + 0.5):g}. Raise the rate, or let "
                "the bounds change more slowly"
            )
    return None


class Constraints:
    """The bounds, the rates, and a row for each limit on the state that has come up so far."""

    def __init__(self, model: Model) -> None:
        steps, actuators = model.steps, model.control.size
        self.lower, self.upper = np.full((2, steps * actuators), [[-np.inf], [np.inf]])
        if model.bounds is not None:
            self.lower, self.upper = map(np.ravel, model.bounds.at(slice(0, steps)))
        rates = np.full(actuators, np.inf) if model.rates is None else model.rates
        self.reach = model.tau * rates  # of one step
        most = np.tile(self.reach, steps - 1)
        self.changes = differences(steps, actuators)[np.flatnonzero(most < np.inf)]
        self.most_change = most[most < np.inf]
        self.limit_rows: Sparse = self.changes[:0]
        self.easing = 0.0  # of every limit
        self.conflict = 0  # the limit that is most to blame for it

    def add_limits(self, rows: Array) -> None:
        self.limit_rows = sp.vstack([self.limit_rows, sp.csr_array(rows)], format="csr")

    def best_step(
        self, programme: Programme, schedule: Array, gradient: Array, room: Array, tolerance: float
    ) -> Step:
        """Its multipliers are the limits'. `room` is what the state leaves below each of them.

        Limits that cannot be met are eased: by half the `tolerance`, or else as far as it takes.
        """
        for _ in range(MOST_EASINGS):
            rows, low, high = self._around(schedule, room + self.easing)
            with suppress(Infeasible):
                step = programme.solve(gradient, rows, low, high)
                return step._replace(multipliers=step.multipliers[len(self.most_change) :])
            if not len(room):
                break
            if self.easing < tolerance / 2:
                self.easing = tolerance / 2
                continue
            excess, self.conflict = self._least_excess(schedule, room)
            self.easing = SPARE * max(excess, self.easing * (1 if excess > self.easing else 2))
        raise Breakdown("round-off keeps the constraints from being met; use a larger gamma")

    def _around(self, schedule: Array, room: Array) -> tuple[Sparse, Array, Array]:
        """The rows, and the least and greatest values of the step and of them."""
        changes = self.changes @ schedule
        # The schedule meets the rates but for round-off, which must not make them conflict.
        fall, rise = np.maximum([self.most_change + changes, self.most_change - changes], 0)
        low = np.r_[self.lower - schedule, -fall, np.full(len(room), -np.inf)]
        high = np.r_[self.upper - schedule, rise, room]
        return sp.vstack([self.changes, self.limit_rows], format="csr"), low, high

    def _least_excess(self, schedule: Array, room: Array) -> tuple[float, int]:
        """By how much the best schedule breaks its worst limit, and which is most to blame."""
        from scipy.optimize import linprog

        _, low, high = self._around(schedule, room)
        size, count = len(schedule), len(self.most_change)
        unit = max(-room.min(), self.easing)
        amplitude = unit / (abs(self.limit_rows).max() or 1)
        rows = sp.vstack([self.changes, -self.changes, self.limit_rows * (amplitude / unit)])
        eased = np.r_[np.zeros(2 * count), -np.ones(len(room))][:, None]
        rates = slice(size, size + count)
        answer = linprog(
            np.r_[np.zeros(size), 1],
            sp.hstack([rows, eased]),
            np.r_[high[rates] / amplitude, -low[rates] / amplitude, room / unit],
            bounds=np.c_[np.r_[low[:size] / amplitude, 0], np.r_[high[:size] / amplitude, np.inf]],
        )
        if not answer.success:
            return unit, int(room.argmin())
        return unit * answer.fun, int(answer.ineqlin.marginals[2 * count :].argmin())

    def take(self, schedule: Array, step: Step) -> Array:
        """The new schedule."""
        sides = [step.sides < 0, step.sides > 0]
        return self.clip(np.select(sides, [self.lower, self.upper], schedule + step.values))

    def clip(self, schedule: Array) -> Array:
        """One that meets the bounds exactly, and the rates to round-off if the bounds allow it."""
        schedule = np.clip(schedule, self.lower, self.upper)
        if not len(self.most_change):
            return schedule
        rows, lower, upper = (
            flat.reshape(-1, len(self.reach)) for flat in (schedule, self.lower, self.upper)
        )
        least, most = lower.copy(), upper.copy()  # from which the later bounds can be reached
        for n in reversed(range(len(rows) - 1)):
            least[n] = np.maximum(lower[n], least[n + 1] - self.reach)
            most[n] = np.minimum(upper[n], most[n + 1] + self.reach)
        for n, row in enumerate(rows):
            if n:
                row.clip(rows[n - 1] - self.reach, rows[n - 1] + self.reach, out=row)
            row.clip(least[n], most[n], out=row)
        return np.clip(schedule, self.lower, self.upper)
