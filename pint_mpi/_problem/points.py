"""The places and the times at which fields are sampled."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from .._types import Array

Selection: TypeAlias = tuple[slice | Array, ...]  # some of the nodes, as an index; () is all


@dataclass(frozen=True)
class Points:
    """Where and when fields are sampled. A grid's coordinates are open: one axis each."""

    shape: tuple[int, ...]
    coordinates: tuple[Array, ...]
    gamma: float
    horizon: float
    steps: int
    warnings: list[str] = field(default_factory=list)  # for the solver to pass on

    def warn(self, message: str) -> None:
        """Note, once, input that is solved as given but is unlikely to be meant."""
        if message not in self.warnings:
            self.warnings.append(message)

    def times(self, rows: slice) -> Array:
        """n T / N, rounded once from the decimal T: 0.3 is 0.3, and the last time is T itself."""
        above, below = (Fraction(str(self.horizon)) / self.steps).as_integer_ratio()
        return np.array([n * above / below for n in range(rows.start, rows.stop)], float)

    def select(self, where: Selection) -> tuple[tuple[int, ...], tuple[Array, ...]]:
        """The shape and the coordinates of some of the points."""
        shape = np.broadcast_to(False, self.shape)[where].shape
        if not where:
            return shape, self.coordinates
        return shape, tuple(
            c[tuple(w if n > 1 else slice(None) for w, n in zip(where, c.shape, strict=True))]
            for c in self.coordinates
        )
