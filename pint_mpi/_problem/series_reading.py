"""A series from its dictionary: typed, or read from a log."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._storage.arrays import read_text
from .._storage.logs import Curve, check_increasing, read_log
from .._storage.sharing import parsed
from .._storage.stamps import elapsed
from .._types import Array
from .checks import blaming, brief, positive, real
from .dense import dense
from .document import locate, table
from .series import FILE_KEYS, TYPED_KEYS, Series


def read_series(given: Mapping[str, Any], folder: Path = Path()) -> Series:
    """From its dictionary, with a file's path relative to `folder`."""
    if any(str(key).strip().lower() == "file" for key in given):
        entries = table(dict(given), "", FILE_KEYS, ["time", "column"])
        series = _logged(entries, folder)
    else:
        entries = table(dict(given), "", TYPED_KEYS, ["times", "values"])
        series = _typed(entries)
    scale = real(entries.get("scale", 1), "scale")
    time_scale = positive(entries.get("time_scale", 1), "time_scale")
    curves = [Curve(time_scale * c.times, scale * c.values, c.ends) for c in series.curves]
    return replace(series, curves=curves)


def _typed(entries: dict[str, Any]) -> Series:
    with blaming("times"):
        times = _typed_times(entries["times"])
    with blaming("values"):
        values = dense(entries["values"])
    if values.ndim not in (1, 2) or len(values) != len(times) or not values.size:
        raise InputError(f"there are {len(times)} times, but the values have shape {values.shape}")
    columns = values.reshape(len(times), -1)
    places = [f"entry {k + 1}" for k in range(len(times))]
    good = np.isfinite(times) & np.isfinite(columns).all(axis=1)
    if not good.all():
        raise InputError(f"{places[good.argmin()]}: its time or value is masked or not finite")
    check_increasing(times, places)
    return Series(entries, [Curve(times, c, (places[0], places[-1])) for c in columns.T], [])


def _typed_times(given: Any) -> Array:
    if getattr(getattr(given, "dtype", None), "kind", "") in ("U", "O", "M", "m"):
        given = list(np.asarray(given).flat)
    if isinstance(given, list | tuple) and given:
        if all(isinstance(entry, timedelta | np.timedelta64) for entry in given):
            return np.array([np.timedelta64(entry) / np.timedelta64(1, "s") for entry in given])
        if any(isinstance(entry, str | date | time | np.datetime64) for entry in given):
            return elapsed(list(map(str, given)), [f"entry {k + 1}" for k in range(len(given))])
    times = dense(given)
    if times.ndim != 1:
        raise InputError(f"expected a list of numbers or stamps, not {brief(given)}")
    return times


def _logged(entries: dict[str, Any], folder: Path) -> Series:
    file, column = entries["file"], entries["column"]
    names = [entries["time"], *(column if isinstance(column, list | tuple) else [column])]
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be a path in quotes, not {brief(file)}")
    if len(names) < 2 or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError("time must be a header's name in quotes, and column one or a list of them")
    if entries.get("decimal") not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {brief(entries["decimal"])}')
    with blaming(str(file)):
        path, decimal = locate(file, folder), entries.get("decimal")
        curves, notes = parsed(_read_log, path, tuple(names), decimal, "time_scale" in entries)
    curves = [c._replace(ends=(f"{file}: {c.ends[0]}", f"{file}: {c.ends[1]}")) for c in curves]
    return Series(entries, curves, [f"{file}: {note}" for note in notes])


def _read_log(
    path: Path, names: tuple[str, ...], decimal: str | None, is_scaled: bool
) -> tuple[list[Curve], list[str]]:
    return read_log(read_text(path), list(names), decimal, is_scaled)
