"""A control on steps of its own, from a file or a solution, and its means over a problem's."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._optimality.model import Model
from .._parallel.slabs import chunks
from .._problem.checks import blaming
from .._problem.dense import dense
from .._storage.arrays import read_text
from .._storage.hdf5 import is_hdf5
from .._storage.results import GEOMETRY, open_result
from .._storage.schedule import read_schedule
from .._storage.sharing import parsed
from .._storage.stored import Stored, reading
from .._types import Array

BLOCK_ENTRIES = 2**20
ROUND_OFF = 1e-9  # of a horizon, or of the body's size


@dataclass(frozen=True)
class Schedule:
    """Row k holds from `times[k]` to `times[k + 1]`, and `columns` are those that act.

    `rows` is anything that can be sliced. It may be a part of them, from the row `first` on.
    """

    times: Array
    rows: Any
    columns: Array
    first: int = 0

    def overlapping(self, ends: Array) -> slice:
        """The rows that overlap the steps between these times."""
        if len(ends) < 2:
            return slice(0, 0)
        start = np.searchsorted(self.times, ends[0], "right") - 1
        return slice(int(start), int(np.searchsorted(self.times, ends[-1])))

    def means(self, ends: Array) -> Array:
        """Over the steps between these times. A step that lies in one row gets its very values."""
        means = np.zeros((len(ends) - 1, len(self.columns)))
        cuts = np.union1d(ends, self.times.clip(ends[0], ends[-1]))
        steps = np.searchsorted(ends, cuts[:-1], "right") - 1
        rows = np.searchsorted(self.times, cuts[:-1], "right") - 1 - self.first
        shares = np.diff(cuts) / np.diff(ends)[steps]
        for pieces in chunks(len(shares), max(BLOCK_ENTRIES // len(self.columns), 1)):
            step, row = steps[pieces], rows[pieces]
            block = dense(self.rows[row[0] : row[-1] + 1])
            values = block.reshape(len(block), -1)[np.ix_(row - row[0], self.columns)]
            if not np.isfinite(values).all():
                time = cuts[pieces][np.isfinite(values).all(axis=1).argmin()]
                raise InputError(f"a value from t = {time:g} on is masked or not finite")
            values *= shares[pieces, None]
            starts = np.flatnonzero(np.diff(step, prepend=-1))
            means[step[starts]] += np.add.reduceat(values, starts)
        return means


def step_ends(model: Model) -> Array:
    return model.space.points.times(slice(0, model.steps + 1))


def own_columns(model: Model) -> Array:
    """Those that act, in a row of a control that is laid out for this problem."""
    is_distributed = model.control.devices is None
    return model.space.free_nodes if is_distributed else np.arange(model.control.size)


def read_control(path: Path, model: Model) -> Schedule:
    """From a result, whose rows stay in the file, or from a table. Not collective."""
    with blaming(str(path)), reading():
        is_result = parsed(_is_result, path)
    if is_result:
        return _from_result(path, model)
    with blaming(str(path)):
        if model.control.devices is None:
            read_text(path)  # a file that cannot be read is the first fault
            raise InputError(
                "a schedule drives actuators, and this problem has none. A distributed control "
                "comes from a result, RESULT.h5"
            )
        names = tuple(model.control.names or [""] * model.control.size)
        times, rows = parsed(_read_table, path, names, tuple(step_ends(model).tolist()))
        return Schedule(times, rows, own_columns(model))


def _is_result(path: Path) -> bool:
    return path.is_file() and is_hdf5(path)


def _read_table(path: Path, names: tuple[str, ...], ends: tuple[float, ...]) -> tuple[Array, Array]:
    return read_schedule(read_text(path), names, np.array(ends))


def _from_result(path: Path, model: Model) -> Schedule:
    def read(rows: slice) -> Array:
        with open_result(path) as file:
            return file["control"][rows]

    with open_result(path) as file, blaming(str(path)), reading():
        problem, summary = (json.loads(file.attrs[name]) for name in ("problem", "summary"))
        geometry = {name: file[name][:] for name in GEOMETRY if name in file}
        return of_solution(Stored(file["control"].shape, read), problem, summary, geometry, model)


def of_solution(
    rows: Any,
    problem: Mapping[str, Any],
    summary: Mapping[str, Any],
    geometry: Mapping[str, Array],
    model: Model,
) -> Schedule:
    """A solution's control, once it has proved to fit this problem."""
    has_actuators = "actuators" in problem
    if has_actuators != (model.control.devices is not None):
        kinds = ["a distributed control", "actuators"]
        raise InputError(
            f"it has {kinds[has_actuators]}, but this problem has {kinds[not has_actuators]}"
        )
    if has_actuators:
        columns = _matching_actuators(rows.shape[1], geometry.get("actuator_names"), model)
    else:
        _check_nodes(rows.shape[1:], geometry, model)
        columns = own_columns(model)
    horizon, steps = problem["horizon"], summary["steps"]
    if abs(horizon - model.horizon) <= ROUND_OFF * horizon:
        horizon = model.horizon
    if horizon < model.horizon:
        raise InputError(
            f"it ends at t = {horizon:.15g}, but must cover the horizon, {model.horizon:.15g}"
        )
    points = model.space.points
    if not summary["converged"]:
        points.warn(f"the control comes from a run that did not converge: {summary['failure']}")
    times = replace(points, horizon=horizon, steps=steps).times(slice(0, steps + 1))
    return Schedule(times, rows, columns)


def _matching_actuators(count: int, given: Array | None, model: Model) -> Array:
    """By name, if both sides have names, and else by place."""
    wanted = model.control.names
    if count != model.control.size:
        raise InputError(f"it has {count} actuators, but this problem has {model.control.size}")
    if given is None or wanted is None:
        return np.arange(count)
    names = [name.decode(errors="replace") if isinstance(name, bytes) else name for name in given]
    for name in wanted:
        if name not in names:
            listed = ", ".join(repr(str(other)) for other in names[:20])
            raise InputError(f"it has no actuator {name!r}; it has {listed}")
    return np.array([names.index(name) for name in wanted])


def _check_nodes(shape: tuple[int, ...], geometry: Mapping[str, Array], model: Model) -> None:
    remedy = "A distributed control needs the same grid or mesh"
    if shape != model.space.points.shape:
        raise InputError(
            f"its nodes have the shape {shape}, and this problem's {model.space.points.shape}. "
            + remedy
        )
    for name in {"x", "y", "z", "coordinates"} & geometry.keys() & model.space.geometry.keys():
        given, own = geometry[name], model.space.geometry[name]
        if given.shape != own.shape or abs(given - own).max() > ROUND_OFF * np.ptp(own, 0).max():
            raise InputError(f"its nodes lie elsewhere than this problem's. {remedy}")
