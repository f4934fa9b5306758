"""Fields that have one value a step, as the control has: bounds, a weight, a given control."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .checks import Named
from .fields import Field, Sampler, is_formula, is_steady_function
from .points import Points, Selection


@dataclass(frozen=True)
class _Midpoints(Points):
    def times(self, rows: slice) -> Array:
        halves = Points((), (), self.gamma, self.horizon, 2 * self.steps)
        return halves.times(slice(2 * rows.start, 2 * rows.stop))[1::2]


def steady_or_timed(
    field: Named, points: Points, where: Selection = (), *, finite: bool = True
) -> Sampler:
    """A function that accepts the coordinates alone is steady, and any other takes t first."""
    value = field.value
    if isinstance(value, list | tuple) and any(map(is_formula, value)):
        value = [entry() if is_steady_function(entry, points) else entry for entry in value]
    timed = not is_steady_function(value, points)
    return Sampler(Named(value, field.name), points, where, timed=timed, finite=finite)


class StepSampler:
    """A formula at the steps' midpoints, or the mean of an array's rows at their two ends."""

    def __init__(
        self, field: Named, points: Points, where: Selection = (), *, finite: bool = True
    ) -> None:
        self.name, self.is_formula = field.name, _has_formula(field.value)
        if self.is_formula:
            points = _Midpoints(**vars(points))
        self.sampler = steady_or_timed(field, points, where, finite=finite)
        self.steady = self.sampler.steady

    def __call__(self, steps: slice) -> Array:
        """A flat row for each step, read-only."""
        count, size = steps.stop - steps.start, int(np.prod(self.sampler.shape))
        if not count or self.steady is not None:
            return np.broadcast_to(
                0.0 if self.steady is None else self.steady.ravel(), (count, size)
            )
        if self.is_formula:
            return np.ascontiguousarray(self.sampler(steps).reshape(count, size), float)
        ends = self.sampler(slice(steps.start, steps.stop + 1)).reshape(count + 1, size)
        with np.errstate(invalid="ignore"):
            return np.add(ends[1:] / 2, ends[:-1] / 2, order="C", dtype=float)


def _has_formula(value: Field) -> bool:
    return any(map(is_formula, value)) if isinstance(value, list | tuple) else is_formula(value)
