"""Bounds on the control and its rate, and limits on the state."""

import numpy as np

from .._errors import InputError
from .._problem.checks import Named, named
from .._problem.fields import Sampler, sample
from .._problem.midpoints import StepSampler, steady_or_timed
from .._problem.problem import Problem
from .._space.space import Space
from .._types import Array
from .ports import Port

SIDES = {"lower": -np.inf, "upper": np.inf}  # with the value that is no bound


class Bounds:
    """`acts` marks the true controls; the others have both bounds at 0.

    `lower` and `upper` bound a row of the control at every step, and `given` has them as a result
    does. Where bounds depend on time, those are the widest, and `at` gives each step's.
    """

    def __init__(self, problem: Problem, space: Space, port: Port) -> None:
        points = port.points(space)
        self.points, self.samplers = points, {}
        for side, no_bound in SIDES.items():
            value = getattr(problem, side)
            field = named(no_bound if value is None else value, side)
            self.samplers[side] = StepSampler(field, points, finite=False)
        self.is_timed = any(sampler.steady is None for sampler in self.samplers.values())
        self.columns, self.acts = np.arange(port.size), np.ones(port.size, bool)
        if port.devices is None:
            self.columns, self.acts = space.free_nodes, port.read.main_diagonal() != 0
        self.given = {side: self._widest(side, port) for side in SIDES}
        self.lower, self.upper = (self._on_controls(self.given[side].ravel()) for side in SIDES)
        self.at(slice(0, points.steps if self.is_timed and port.devices is not None else 1))

    def _widest(self, side: str, port: Port) -> Array:
        sampler = self.samplers[side]
        if sampler.steady is not None:
            return sampler.steady
        if port.devices is None:
            return np.full(self.points.shape, SIDES[side])
        rows = sampler(slice(0, self.points.steps))
        return rows.min(axis=0) if side == "lower" else rows.max(axis=0)

    def _on_controls(self, values: Array) -> Array:
        return np.where(self.acts, values.take(self.columns, axis=-1), 0.0)

    def at(self, steps: slice) -> tuple[Array, Array]:
        """The lower and the upper bounds of those steps."""
        low, high = (self._on_controls(self.samplers[side](steps)) for side in SIDES)
        wrong = np.argwhere(~(low <= high) | (low == np.inf) | (high == -np.inf))
        if len(wrong):
            step, control = wrong[0]
            middle = self.points.horizon * (steps.start + step + 0.5) / self.points.steps
            raise InputError(
                f"{self.samplers['lower'].name}: no control lies between the lower bound "
                f"{low[step, control]:g} and the upper bound {high[step, control]:g}"
                f"{f' at t = {middle:g}' if self.is_timed else ''}; lower must not exceed upper"
            )
        return low, high


def control_bounds(problem: Problem, space: Space, port: Port) -> Bounds | None:
    if problem.lower is None and problem.upper is None:
        return None
    return Bounds(problem, space, port)


def greatest_rates(problem: Problem, space: Space, port: Port) -> Array | None:
    """One for each actuator, infinite where there is none."""
    if problem.rate is None:
        return None
    field = named(problem.rate, "rate")
    rates = sample(field, port.points(space), finite=False)
    if rates.min() < 0:
        raise InputError(f"{field.name}: it cannot be negative, but is {rates.min():g}")
    return rates


class StateLimits:
    """They hold on the unknowns, at the steps' ends. `samplers` has the sides that were given."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self.space = space
        self.samplers: dict[str, Sampler] = {}
        for side in SIDES:
            value = getattr(problem, f"state_{side}")
            if value is not None:
                field: Named = named(value, f"state_{side}")
                self.samplers[side] = steady_or_timed(field, space.points, finite=False)

    def at(self, steps: slice) -> dict[str, Array]:
        """Each given side's limits, with a row a step and a column an unknown."""
        limits = {}
        for side, sampler in self.samplers.items():
            rows = sampler(slice(steps.start + 1, steps.stop + 1))[:, *self.space.free]
            limits[side] = rows.reshape(len(rows), self.space.unknowns).astype(float, copy=False)
            if (limits[side] == -SIDES[side]).any():
                raise InputError(f"{sampler.name}: no state can meet a limit of {-SIDES[side]}")
        return limits

    @property
    def unknowns(self) -> Array:
        """Those that may have a limit at some time."""
        if any(sampler.steady is None for sampler in self.samplers.values()):
            return np.arange(self.space.unknowns)
        rows = np.concatenate(list(self.at(slice(0, 1)).values()))
        return np.flatnonzero(np.isfinite(rows).any(axis=0))


def state_limits(problem: Problem, space: Space) -> StateLimits | None:
    if problem.state_lower is None and problem.state_upper is None:
        return None
    return StateLimits(problem, space)
