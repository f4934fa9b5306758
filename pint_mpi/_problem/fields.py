"""A field is a number, an array, an expression, a series or a function: its values at nodes."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError
from .._types import Array
from .checks import Named, blaming, brief
from .dense import dense
from .expressions import Expression
from .nodal import on_nodes
from .points import Points, Selection
from .series import Series, is_series

Field: TypeAlias = Any


class Sampler:
    """A field's values at some points. `steady` holds them if they do not depend on time."""

    def __init__(
        self,
        field: Named,
        points: Points,
        where: Selection = (),
        *,
        timed: bool = True,
        finite: bool = True,
    ) -> None:
        self.name, self.points, self.where = field.name, points, where
        self.timed, self.finite = timed, finite
        self.shape, self.coordinates = points.select(where)
        self.steady: Array | None = None
        with blaming(self.name):
            source = self._source(field.value)
            if callable(source):
                self._rows = source
            else:
                self.steady = np.broadcast_to(self._checked(dense(source)), self.shape)

    @property
    def is_zero(self) -> bool:
        return self.steady is not None and not self.steady.any()

    def __call__(self, rows: slice) -> Array:
        """The values at the times `rows`, read-only, with time first. They may be Boolean."""
        values = self.steady
        if values is None:
            with blaming(self.name):
                values = self._checked(self._rows(rows), rows)
        return np.broadcast_to(values, (rows.stop - rows.start, *self.shape))

    def _source(self, value: Field) -> Array | Callable[[slice], Array]:
        if isinstance(value, str | Expression):
            return self._expression(Expression(value) if isinstance(value, str) else value)
        if is_series(value):
            from .series_reading import read_series

            return self._series(value if isinstance(value, Series) else read_series(value))
        if callable(value):
            return self._function(value)
        if isinstance(value, list | tuple) and any(map(is_formula, value)):
            return self._one_for_each(value)
        return on_nodes(value, self.points, self.where, self.timed)

    def _expression(self, expression: Expression) -> Array | Callable[[slice], Array]:
        variables = dict(zip("xyz", self.coordinates, strict=False), gamma=self.points.gamma)
        if not self.coordinates and expression.variables & set("xyz"):
            raise InputError(
                f"{brief(expression.text)} needs coordinates, and there are none here (matrices "
                "take `coordinates`; sensors and actuators have none)"
            )
        at = expression.bind(variables)
        if "t" not in expression.variables:
            return at(0.0)
        if not self.timed:
            raise InputError("it cannot depend on t")
        for name, series in expression.series.items():
            with blaming(f"define.{name}"):
                self._adopt(series)
        return lambda rows: at(self.points.times(rows).reshape(-1, *[1] * len(self.shape)))

    def _series(self, series: Series) -> Callable[[slice], Array]:
        """One curve for all the points, or one for each sensor or actuator."""
        if not self.timed:
            raise InputError("it cannot depend on t, so it cannot be a series")
        count = len(series.curves)
        if count > 1 and ((count,) != self.shape or self.coordinates):
            raise InputError(
                f"a series of {count} columns does not fit the shape {self.shape}; give one "
                "column, or one for each sensor or actuator"
            )
        self._adopt(series)
        shape = self.shape if count > 1 else [1] * len(self.shape)
        return lambda rows: series.at(self.points.times(rows)).reshape(-1, *shape)

    def _adopt(self, series: Series) -> None:
        series.check_covers(self.points.horizon)
        for note in series.notes:
            self.points.warn(note)

    def _function(self, function: Callable) -> Array | Callable[[slice], Array]:
        coordinates = [np.broadcast_to(c, self.shape) for c in self.coordinates]
        names = ["t"] * self.timed + list("xyz"[: len(coordinates)])
        if not _accepts(function, names):
            raise InputError(f"the function must take the arguments ({', '.join(names)})")

        def call(*time: float) -> Array:
            values = dense(function(*time, *coordinates))
            if values.ndim and values.shape != self.shape:
                raise InputError(f"the function returned shape {values.shape}, not {self.shape}")
            return np.broadcast_to(values, self.shape)

        if not self.timed:
            return call()
        return lambda rows: np.stack([call(t) for t in self.points.times(rows).tolist()])

    def _one_for_each(self, fields: list | tuple) -> Array | Callable[[slice], Array]:
        """A list of formulas or series, one for each sensor or actuator."""
        if (len(fields),) != self.shape or self.coordinates:
            raise InputError(
                f"a list of {len(fields)} formulas or series does not fit the shape {self.shape}"
            )
        point = dataclasses.replace(self.points, shape=())
        parts = [
            Sampler(Named(field, f"entry {k + 1}"), point, timed=self.timed, finite=self.finite)
            for k, field in enumerate(fields)
        ]
        if all(part.steady is not None for part in parts):
            return np.array([part.steady for part in parts])
        return lambda rows: np.stack([part(rows) for part in parts], axis=1, dtype=float)

    def _checked(self, values: Array, rows: slice | None = None) -> Array:
        if values.dtype == bool:
            return values
        good = np.isfinite(values) if self.finite else ~np.isnan(values)
        if good.all():
            return values
        shape = self.shape if rows is None else (rows.stop - rows.start, *self.shape)
        index = np.unravel_index(np.broadcast_to(good, shape).argmin(), shape)
        node = index if rows is None else index[1:]
        place = [] if rows is None else [f"t = {self.points.times(rows)[index[0]]:g}"]
        for letter, coordinate in zip("xyz", self.coordinates, strict=False):
            place.append(f"{letter} = {np.broadcast_to(coordinate, self.shape)[node]:g}")
        value = np.broadcast_to(values, shape)[index]
        fault = "is masked or not finite" if np.isnan(value) else f"{value} is not finite"
        raise InputError(f"the value {fault}" + " at " * bool(place) + ", ".join(place))


def sample(field: Named, points: Points, where: Selection = (), *, finite: bool = True) -> Array:
    """The values, read-only, of a field that may not depend on time."""
    return Sampler(field, points, where, timed=False, finite=finite)(slice(0, 1))[0]


def sample_start(field: Named, points: Points, where: Selection = ()) -> Array:
    """As `sample`, but a formula in t is taken at t = 0."""
    timed = is_formula(field.value) and not is_steady_function(field.value, points)
    return Sampler(field, points, where, timed=timed)(slice(0, 1))[0]


def region(field: Named, points: Points, where: Selection = ()) -> Array:
    """A flat mask of the selected points."""
    values = sample(field, points, where).ravel()
    other = values[(values != 0) & (values != 1)]
    if other.size:
        raise InputError(f"{field.name}: a region is true or false (1 or 0), not {other[0]:g}")
    return values == 1


def is_formula(value: Field) -> bool:
    return isinstance(value, str | Expression) or callable(value) or is_series(value)


def is_steady_function(value: Field, points: Points) -> bool:
    """Whether it is a Python function that accepts the coordinates alone."""
    return callable(value) and _accepts(value, list("xyz"[: len(points.coordinates)]))


def _accepts(function: Callable, names: list[str]) -> bool:
    try:
        inspect.signature(function).bind(*names)
    except TypeError:
        return False
    except ValueError:  # a built-in function, which shows no signature
        pass
    return True
