"""A series: values at some times, linear between them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._types import Array

if TYPE_CHECKING:
    from .._storage.logs import Curve

TYPED_KEYS = ("times", "values", "scale", "time_scale")
FILE_KEYS = ("file", "time", "column", "decimal", "scale", "time_scale")
ROUND_OFF = 1e-12  # of the horizon, by which the times may fall short of it


@dataclass(frozen=True, eq=False)
class Series:
    """`given` is the user's dictionary. `notes` are warnings about it."""

    given: Mapping[str, Any]
    curves: list["Curve"] = field(repr=False)
    notes: list[str] = field(repr=False)

    def at(self, times: Array) -> Array:
        """The values at those times, with the curves on a last axis."""
        return np.stack([np.interp(times, c.times, c.values) for c in self.curves], axis=-1)

    def check_covers(self, horizon: float) -> None:
        need = f"but it must cover the horizon, from 0 to {horizon:.15g}"
        for times, _, (first, last) in self.curves:
            if times[0] > ROUND_OFF * horizon:
                raise InputError(
                    f"{first}: the series starts at t = {times[0]:.15g}, {need}. Stamps count "
                    "from the first row, but numbers are taken as they stand"
                )
            if times[-1] < (1 - ROUND_OFF) * horizon:
                raise InputError(f"{last}: the series ends at t = {times[-1]:.15g}, {need}")


def is_series(value: Any) -> bool:
    """Whether it is a series, or the dictionary for one."""
    keys = {str(key).strip().lower() for key in value} if isinstance(value, Mapping) else set()
    return isinstance(value, Series) or not keys.isdisjoint(("times", "values", "time", "column"))
