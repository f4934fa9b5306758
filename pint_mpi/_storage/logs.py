"""A logger's table: a column of times, and columns of readings that may have gaps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._types import Array
from . import labels
from .sheet import Sheet, read_sheet
from .stamps import elapsed
from .text import number

_REMEDY = ', or give the series decimal = "," or "."'


class Curve(NamedTuple):
    """One column. `ends` say where its first and last values stand: "line 2"."""

    times: Array
    values: Array
    ends: tuple[str, str]


def read_log(
    text: str, names: list[str], decimal: str | None, is_scaled: bool
) -> tuple[list[Curve], list[str]]:
    """A curve for each of the names but the first, which heads the times; and any warnings."""
    sheet = read_sheet(text, names)
    clock, *columns = map(sheet.find, names)
    if clock in columns:
        raise InputError(f"time and column both name {sheet.names[clock]!r}")
    sheet = _without_remarks(sheet, clock, columns)
    cells, places = sheet.cells(clock), [f"line {line}" for line in sheet.rows]
    if "" in cells:
        raise InputError(f"{places[cells.index('')]}: the row has a value, but no time")
    notes = []
    if number(cells[0]) is None:
        times, values = elapsed(cells, places), sheet.numbers(columns, decimal, _REMEDY)
    else:
        numbers = sheet.numbers([clock, *columns], decimal, _REMEDY)
        times, values = numbers[:, 0], numbers[:, 1:]
        label = labels.with_unit(sheet.names[clock], sheet.units[clock])
        if not is_scaled and labels.seconds_in(label) != 1:
            notes.append(
                f"the times under {label!r} are taken as they stand. For a horizon in seconds, "
                f"write time_scale = {labels.seconds_in(label):g}; else time_scale = 1"
            )
    check_increasing(times, places)
    curves, lines = [], np.array(list(sheet.rows))
    for column, readings in zip(columns, values.T, strict=True):
        name, known = sheet.names[column], ~np.isnan(readings)
        if not known.any():
            raise InputError(f"the column {name!r} is empty")
        first, last = lines[known][[0, -1]]
        ends = f"line {first} has the first {name!r}", f"line {last} has the last {name!r}"
        curves.append(Curve(times[known], readings[known], ends))
        gaps = lines[~known & (first < lines) & (lines < last)]
        if gaps.size:
            others = f" and {gaps.size - 1} more" if gaps.size > 1 else ""
            notes.append(
                f"{name!r} is empty on line {gaps[0]}{others}, and is bridged by a straight line"
            )
    return curves, notes


def check_increasing(times: Array, places: list[str]) -> None:
    rises = np.diff(times) > 0
    if not rises.all():
        index = int(rises.argmin()) + 1
        raise InputError(
            f"{places[index]}: the times must increase, but t = {times[index]:.15g} follows "
            f"t = {times[index - 1]:.15g}. For a jump, give two times that are close"
        )


def _without_remarks(sheet: Sheet, clock: int, columns: list[int]) -> Sheet:
    """Leave out the rows with neither a time nor a value, such as "logging paused"."""
    rows = {
        line: row
        for line, row in sheet.rows.items()
        if row[clock][:1].isdigit() or any(row[k] for k in columns)
    }
    return replace(sheet, rows=rows or sheet.rows)
