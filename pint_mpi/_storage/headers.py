"""The lines above a table of numbers: its header and its units, as opposed to titles."""

import re

from .._errors import InputError
from . import labels
from .text import SEPARATORS, Separator, is_comment, number, split_names

RULE_OR_DATE = re.compile(r"[-,;|\s]+|\s*(\d{4}-\d\d-\d\d|\d\d?\.\d\d?\.\d{4})[,;|\s]*")
_MISTYPED = re.compile(r"[-+]?\d\w*[.,]\d\w*")
# Words that show a line between blanks to be a title: "Time history", "Node coordinates".
_PROSE = re.compile(
    r"(?i)(?<!\S)(of|the|for|and|at|over|vs|dependent|varying|series|history|profile|evolution"
    r"|data|test|steps|values|temperatures|coordinates|positions|list|table|matrix)(?!\S)"
    r"|(?<!\S)\d+ [a-z]"
)


def without_notes(headings: list[str]) -> list[str]:
    """Leave out the comments between a header and its table."""
    while len(headings) > 1 and is_comment(headings[-1]) and not _may_be_header(headings[-1]):
        headings = headings[:-1]
    return headings


def _may_be_header(line: str) -> bool:
    tests = (labels.is_time, labels.numbers_nodes, labels.numbers_elements, labels.is_unit)
    names = [name for mark in SEPARATORS for name in split_names(line, mark) if name]
    known = (labels.axis(name) is not None or any(test(name) for test in tests) for name in names)
    return _names_two(line) or (any(known) and not _PROSE.search(line))


def find_header(headings: list[str], separator: Separator, width: int) -> list[str]:
    """The nearest line that fits the table, or the one before it, if that is a row of units."""
    fitting = [names for line in headings[-4:] if (names := _names(line, separator, width))]
    if len(fitting) > 1 and sum(map(labels.is_unit, fitting[-1])) * 2 > len(fitting[-1]):
        units = fitting[-1] + [""] * len(fitting[-2])
        pairs = zip(fitting[-2], units, strict=False)
        return [labels.with_unit(name, unit) for name, unit in pairs]
    return fitting[-1] if fitting else []


def _names(line: str, separator: Separator, width: int) -> list[str]:
    if RULE_OR_DATE.fullmatch(line) or re.search(r"\d[-:./]\d+[-:./]\d|\d:\d\d|[:=]\s", line):
        return []  # such as "Date, 2024-05-01"
    for mark in (separator, *SEPARATORS):
        names = split_names(line, mark)
        if mark is None and _PROSE.search(line):
            continue
        if _is_setting(names):
            return []
        is_sure = (mark and mark == separator) or (names and labels.is_remark(names[-1]))
        if len(names) == width or (len(names) > width and is_sure):
            return names
    return []


def _is_setting(cells: list[str]) -> bool:
    """Such as "Time, 0.5" or "3 nodes"."""
    return len(cells) == 2 and any(re.fullmatch(r"[-+\d.,:/]*\d", cell) for cell in cells)


def check_heading(line: int, cells: list[str], width: int, below_another: bool) -> None:
    """A mistyped or missing first row must not pass for a header, and vanish."""
    if len(cells) != width or re.fullmatch("-{3,}", cells[-1]):
        return
    if below_another and width > 1 and all(map(labels.is_unit, cells)):
        return
    words = [cell for cell in cells if cell and number(cell) is None]
    numbers = sum(number(cell) is not None for cell in cells)
    meant_as_numbers = all(labels.is_missing(w) or _MISTYPED.fullmatch(w) for w in words)
    if words and (numbers >= len(words) or meant_as_numbers):
        raise InputError(
            f"line {line}: {words[0][:40]!r} is not a number. If the line is a header, start it "
            "with #"
        )


def names_two(headings: list[str], may_be_one: bool) -> bool:
    """Whether they end in a header of two columns, with any units below it.

    If the table `may_be_one` column with decimal commas, that header must not be like a title.
    """
    lines = headings[-2:]
    headers = [line for line in lines if _names_two(line)]
    if may_be_one:
        headers = [line for line in headers if not _may_be_title(line)]
    return bool(headers) and "," in lines[-1]


def _names_two(line: str) -> bool:
    """Unlike "Temperature, °C" or "Initial state, run 2"."""
    cells = split_names(line, ",")
    if len(cells) < 2 or _is_setting(cells):
        return False
    if labels.is_time(cells[0]):
        return True
    names = [labels.name_and_unit(cell)[0] for cell in cells]
    is_prose = ", " in line and any(" " in name for name in names)
    return not is_prose and (not labels.is_unit(cells[1]) or len(cells[0]) == 1 == len(cells[1]))


def _may_be_title(line: str) -> bool:
    """Such as "Wall, left", or "N,S,E,W" with more names than a row has numbers."""
    first, second, *others = split_names(line, ",")
    if labels.is_time(first) or labels.numbers_nodes(first) or labels.axis(first) is not None:
        return False
    if not all(map(labels.is_remark, others)):
        return True
    are_labels = all(
        labels.name_and_unit(cell)[1] or cell[-1:].isdigit() for cell in (first, second)
    )
    return ", " in line and not others and not are_labels


def refuse_times(header: list[str]) -> None:
    """A column of times must not become a node's values, or a sensor's."""
    times = [label for label in header if labels.is_time(label)]
    if not times or len(header) == 1:
        return
    others = [f'"{label}"' for label in header if label not in times]
    column = others[0] if len(others) == 1 else f"[{', '.join(others[:4])}]"
    raise InputError(
        f"its column {times[-1]!r} holds times, which would be read as values. Give it as a "
        f'series: {{ file = "…", time = "{times[-1]}", column = {column} }}'
    )
