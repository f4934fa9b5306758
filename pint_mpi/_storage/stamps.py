"""Time stamps, as seconds since the first of them."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from itertools import pairwise

import numpy as np

from .._errors import InputError
from .._types import Array

DAY = 86400

_STAMP = re.compile(
    r"""(?: (?P<date> \d{4}[-/.]\d\d?[-/.]\d\d? | \d\d?[./]\d\d?[./]\d\d(\d\d)? ) (?:T|,?\s+|$) )?
    (?: (?P<hours>\d{1,6}) : (?P<minutes>[0-5]\d) (?: : (?P<seconds>[0-5]\d([.,]\d+)?) )?
        \s* (?P<half>[AP]M)?
        \s* (?P<zone> Z | UTC | GMT | (?:UTC|GMT)? (?P<shift>[-+]\d\d) :? (?P<part>\d\d)? )? )?""",
    re.I | re.X,
)
_BASIC = re.compile(r"\d{8}T\d{4}.*|\d{4}-\d\d-\d\dT\d\d(\d\d.*|Z)?|\d{4}-?W\d\d.*")


def is_stamp(cell: str) -> bool:
    return _match(cell) is not None


def elapsed(cells: Sequence[str], places: Sequence[str]) -> Array:
    """The seconds since the first stamp. `places` say where each stands: "line 4"."""
    stamps: list[re.Match[str]] = []
    for cell, place in zip(cells, places, strict=True):
        stamp = _match(cell)
        if stamp is None:
            raise InputError(
                f"{place}: {cell[:40]!r} is not a time. Write numbers in every row, or stamps "
                "such as 2024-05-31T13:45:00 or 13:45:00"
            )
        for group, what in (("date", "a date"), ("zone", "a time zone")):
            if stamps and stamp["hours"] and bool(stamp[group]) != bool(stamps[0][group]):
                raise InputError(f"{place}: give {what} in every stamp, or in none: {cell!r}")
        stamps.append(stamp)
    clocks = [_clock(stamp) for stamp in stamps]
    days = _days(stamps, places) if stamps[0]["date"] else _midnights(clocks)
    return np.array(
        [float((d - days[0]) * DAY + c - clocks[0]) for d, c in zip(days, clocks, strict=True)]
    )


def _match(cell: str) -> re.Match[str] | None:
    if _BASIC.fullmatch(cell):  # ISO 8601 without its punctuation
        try:
            cell = datetime.fromisoformat(cell).isoformat()
        except ValueError:
            return None
    return _STAMP.fullmatch(cell) if cell else None


def _clock(stamp: re.Match[str]) -> Decimal:
    """The seconds since midnight; in Greenwich, if it has a zone."""
    hours = int(stamp["hours"] or 0)
    if stamp["half"]:
        hours = hours % 12 + (12 if stamp["half"].upper() == "PM" else 0)
    minutes = 60 * hours + int(stamp["minutes"] or 0)
    if stamp["shift"]:
        sign = -1 if stamp["shift"].startswith("-") else 1
        minutes -= 60 * int(stamp["shift"]) + sign * int(stamp["part"] or 0)
    return 60 * minutes + Decimal((stamp["seconds"] or "0").replace(",", "."))


def _midnights(clocks: list[Decimal]) -> list[int]:
    """A clock that goes back by half a day or more has passed midnight."""
    days = [0]
    for before, now in pairwise(clocks):
        days.append(days[-1] + (DAY / 2 <= before - now < DAY))
    return days


def _days(stamps: list[re.Match[str]], places: Sequence[str]) -> list[int]:
    """With slashes, the day or the month may come first: both readings must then agree."""
    dates = [stamp["date"] or "" for stamp in stamps]
    readings = [
        {text: _day(text, month_first) for text in set(dates)} for month_first in (False, True)
    ]
    valid = [[days[text] for text in dates] for days in readings if all(days.values())]
    if not valid:
        wrong = max([days[text] for text in dates].index(0) for days in readings)
        raise InputError(f"{places[wrong]}: {stamps[wrong][0]!r} has no valid date")
    differs = np.diff(valid[0]) != np.diff(valid[-1])
    if differs.any():
        index = int(differs.argmax()) + 1
        raise InputError(
            f"{places[index]}: {dates[index]!r} could begin with the day or with the month; "
            "write dates as 2024-05-31"
        )
    return valid[0]


def _day(text: str, month_first: bool) -> int:
    """The date's ordinal, or 0 if there is no such date."""
    parts = re.split(r"[-./]", text)
    if len(parts[0]) != 4:
        parts = [*parts[2:], *parts[:2]] if month_first and "/" in text else parts[::-1]
    try:
        year, month, day = map(int, parts)
        return date(year if year > 99 else 2000 + year, month, day).toordinal()
    except ValueError:
        return 0
