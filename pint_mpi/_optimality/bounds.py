"""Bounds on the control."""

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._problem.checks import named
from .._problem.fields import sample
from .._problem.problem import Problem
from .._space.space import Space
from .._types import Array
from .ports import Port


@dataclass(frozen=True)
class Bounds:
    """Bounds on a row of the control, and as the user gave them. `acts` marks the true controls."""

    lower: Array
    upper: Array
    acts: Array
    given: dict[str, Array]


def control_bounds(problem: Problem, space: Space, port: Port) -> Bounds | None:
    if problem.lower is None and problem.upper is None:
        return None
    lower, upper = (
        named(default if value is None else value, name)
        for value, default, name in (
            (problem.lower, -np.inf, "lower"),
            (problem.upper, np.inf, "upper"),
        )
    )
    points = port.points(space)
    given = {"lower": sample(lower, points, finite=False)}
    given["upper"] = sample(upper, points, finite=False)
    if port.devices is None:
        acts, where = port.read.diagonal != 0, space.free
    else:
        acts, where = np.ones(port.size, bool), ()
    low, high = (np.where(acts, values[where].ravel(), 0.0) for values in given.values())
    if (wrong := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))).size:
        raise InputError(
            f"{lower.name}: no control lies between the lower bound {low[wrong[0]]:g} and the "
            f"upper bound {high[wrong[0]]:g}; lower must not exceed upper"
        )
    return Bounds(low, high, np.asarray(acts), given)
