"""A schedule: a CSV file with a row a step, and a column an actuator or a sensor."""

import csv
import re
from collections.abc import Sequence
from decimal import Context
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._types import Array
from .atomic import replacing
from .sheet import Sheet, read_sheet

TIMES = ("start", "end")
# The least and the most by which two times may differ and be the same, in lengths of a row.
LEAST_SLACK, MOST_SLACK = 1e-4, 0.1


def device_names(kind: str, given: Sequence[str]) -> list[str]:
    """A device whose name is empty is called after its kind and place: "actuator 1"."""
    return [name if name.strip() else f"{kind} {k}" for k, name in enumerate(given, 1)]


def header(actuators: Sequence[str], sensors: Sequence[str] = ()) -> list[str]:
    """`TIMES`, then a heading for each device, from its name, which may be empty.

    Headings differ in more than case and outer blanks. An actuator's does not depend on the
    sensors, so a schedule still fits its problem when they change.
    """
    headings = list(TIMES)
    taken = set(TIMES)
    for kind, given in (("actuator", actuators), ("sensor", sensors)):
        for place, name in enumerate(device_names(kind, given), 1):
            heading = _as_text(name)
            while heading.strip().casefold() in taken:
                heading += f" ({kind} {place})"
            taken.add(heading.strip().casefold())
            headings.append(heading)
    return headings


def _as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from taking the name for a formula."""
    is_formula = name.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{name}" if is_formula or name.startswith(("\t", "\r", "\n")) else name


def write_schedule(path: Path, headings: Sequence[str], time: Array, values: Array) -> None:
    """`time` has N + 1 entries and `values` N rows. Every number reads back exactly."""
    # Without a byte order mark, Excel reads the file in the machine's own code page.
    encoding = "utf-8" if "".join(headings).isascii() else "utf-8-sig"
    rows = np.column_stack([time[:-1], time[1:], values])
    with replacing(path) as temporary, temporary.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow(headings)
        writer.writerows(row.tolist() for row in rows)


def read_schedule(text: str, actuators: Sequence[str], steps: Array) -> tuple[Array, Array]:
    """The times between its rows, and those actuators' amplitudes, a row each.

    It must cover `steps`, the problem's times. If its own are those, rounded, they stand for them.
    """
    headings = header(actuators)
    sheet = read_sheet(text, headings)
    columns, lines = _columns(sheet, headings), list(sheet.rows)
    table = sheet.numbers(columns)
    is_row = ~np.isnan(table).all(axis=1)  # and not a remark in another column
    table, lines = table[is_row], np.array(lines)[is_row].tolist()
    if np.isnan(table).any():
        row, column = np.argwhere(np.isnan(table))[0]
        raise InputError(f"line {lines[row]}: the cell under {headings[column]!r} is empty")
    starts, ends = table[:, :2].T
    lengths = ends - starts
    if lengths.min() <= 0:
        row = int((lengths <= 0).argmax())
        raise InputError(
            f"line {lines[row]}: it starts at {starts[row]:.15g} and ends at {ends[row]:.15g}. "
            "It must end later; if the times are rounded, save more of their digits"
        )
    rounding = _rounding([sheet.rows[line][k] for line in lines for k in columns[:2]])
    shorter = np.minimum(np.r_[lengths[0], lengths], np.r_[lengths, lengths[-1]])
    slack = np.clip(rounding, LEAST_SLACK * shorter, MOST_SLACK * shorter)
    _check_continuity(starts, ends, slack, lines, steps[-1])
    times = np.r_[starts, ends[-1]]
    if len(times) == len(steps) and (abs(times - steps) <= slack).all():
        return steps, table[:, 2:]
    times[0], times[-1] = min(times[0], 0), max(times[-1], steps[-1])
    return times, table[:, 2:]


def _columns(sheet: Sheet, headings: list[str]) -> list[int]:
    """A column that is missing must not be mistaken for another with a like name."""
    columns = [sheet.find(heading) for heading in headings]
    for heading, column in zip(headings, columns, strict=True):
        found = sheet.names[column]
        is_taken = columns.count(column) > 1 or re.search(r"\(sensor \d+\)$", found)
        if is_taken and found.split() != heading.split():
            raise InputError(f"it has no column {heading!r}, only {found!r}")
    return columns


def _rounding(cells: list[str]) -> float:
    """Half a unit in the last digit of the cells that have the most digits."""
    quiet = Context(prec=100, traps=[])
    numbers = [quiet.create_decimal(cell.replace(",", ".")) for cell in cells]
    shapes = [number.as_tuple() for number in numbers if number.is_normal()]
    _, exponent = max(((len(s.digits), int(s.exponent)) for s in shapes), default=(0, -99))
    return 0.501 * 10.0**exponent


def _check_continuity(
    starts: Array, ends: Array, slack: Array, lines: list[int], horizon: float
) -> None:
    gaps = starts[1:] - ends[:-1]
    is_broken = abs(gaps) > slack[1:-1]
    if is_broken.any():
        row = int(is_broken.argmax())
        raise InputError(
            f"line {lines[row + 1]} starts at {starts[row + 1]:.15g}, but line {lines[row]} ends "
            f"at {ends[row]:.15g}: {'a gap' if gaps[row] > 0 else 'an overlap'}. Each row must "
            "start where the one before it ends"
        )
    need = f"but it must cover the horizon, from 0 to {horizon:.15g}"
    if starts[0] > LEAST_SLACK * (ends[0] - starts[0]):
        raise InputError(f"line {lines[0]}: the schedule starts at {starts[0]:.15g}, {need}")
    if ends[-1] < horizon - slack[-1]:
        raise InputError(f"line {lines[-1]}: the schedule ends at {ends[-1]:.15g}, {need}")
