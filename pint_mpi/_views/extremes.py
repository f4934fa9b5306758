"""A field's mean and extremes over time, read one time after another."""

import numpy as np

from .._types import Array
from .result import Result

FARTHEST = 20  # times the data's size; a larger bound or limit would flatten their curves


def near(limits: Array, data: Array) -> Array:
    """The limits, with NaN for those that are infinite or too far from the data to draw."""
    size = abs(data[np.isfinite(data)]).max(initial=0) or np.inf
    return np.where(abs(limits) < FARTHEST * size, limits, np.nan)


def observed_ranges(result: Result) -> dict[str, Array]:
    """The minimum, mean and maximum where the target counts: 3 × (N + 1) for each field."""
    nodes = np.flatnonzero(result.observed)
    measure = np.ones(len(nodes))
    if "observed_measure" in result.file:
        measure = result.frame("observed_measure")[nodes]
    weights = measure / measure.sum()
    ranges = {name: np.empty((3, len(result.time))) for name in ("state", "target", "misfit")}
    for index in range(len(result.time)):
        state, target = (result.frame(name, index)[nodes] for name in ("state", "target"))
        for name, values in (("state", state), ("target", target), ("misfit", state - target)):
            ranges[name][:, index] = values.min(), weights @ values, values.max()
    return ranges


def closest_to_limit(result: Result, side: str) -> Array:
    """The state and its limit, 2 × (N + 1), at the node with the least room at each time.

    `side` is lower or upper. Under a uniform limit, that is the state's extreme where it applies.
    Both are NaN at a time with no limit, as at t = 0.
    """
    curves = np.full((2, len(result.time)), np.nan)
    sign = 1 if side == "upper" else -1
    for index in range(1, len(result.time)):
        limit = result.frame(f"state_{side}", index)
        nodes = np.flatnonzero(np.isfinite(limit) & result.body.used)
        if len(nodes):
            state = result.frame("state", index)
            node = nodes[(sign * (limit[nodes] - state[nodes])).argmin()]
            curves[:, index] = state[node], limit[node]
    return curves
