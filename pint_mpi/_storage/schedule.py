"""A schedule: a CSV file with a row a step, and a column an actuator or a sensor."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._types import Array
from .atomic import replacing

TIMES = ("start", "end")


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
