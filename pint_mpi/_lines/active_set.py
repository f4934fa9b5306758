"""The bounds on a rank's controls, and which of them hold."""

import numpy as np

from .._types import Array
from .system import LineSystem


class ActiveSet:
    """Arrays have a line for each control. Only building one is collective.

    `sides` is −1 or 1 where the lower or upper bound holds a control, and 0 where it is free.
    """

    def __init__(self, lines: LineSystem, lower: Array, upper: Array) -> None:
        self.lower, self.upper = _on_controls(lines, lower), _on_controls(lines, upper)
        self.sides = self.sides_of(np.zeros(self.lower.shape))

    def sides_of(self, free: Array) -> Array:
        """Equal bounds always count as the lower one."""
        is_low = (free < self.lower) | (self.lower == self.upper)
        return ((free > self.upper) & ~is_low).view(np.int8) - is_low.view(np.int8)

    def clip(self, free: Array) -> Array:
        return np.clip(free, self.lower, self.upper)

    def held(self, free: Array | float) -> Array:
        """The bounds where they hold, and `free` elsewhere."""
        return np.where(self.sides < 0, self.lower, np.where(self.sides > 0, self.upper, free))

    @property
    def excludes_zero(self) -> bool:
        """Whether a bound keeps a control of this rank's from zero."""
        return bool((self.lower > 0).any() or (self.upper < 0).any())


def _on_controls(lines: LineSystem, bound: Array) -> Array:
    """From a time slab, or from a row that holds at all times."""
    if bound.ndim == 2:
        return np.ascontiguousarray(lines.to_lines(bound)[lines.controls])
    steady = bound[lines.parts.own][lines.controls, None]
    return np.broadcast_to(steady, (len(steady), lines.steps))
