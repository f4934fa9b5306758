"""A text table with a header, as loggers and spreadsheets save it: named columns of cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice

import numpy as np

from .._errors import InputError
from .._types import Array
from . import labels
from .text import (
    SEPARATORS,
    Rows,
    Separator,
    check_decimal_marks,
    is_blank,
    is_comment,
    number,
    plain_lines,
    split,
    split_names,
    trimmed,
)

MOST_HEADINGS = 1000  # lines in which the header is looked for
_DATUM = re.compile(r"""[-+]?[.,]?\d[-+\d.,:/ eEdDTZ]*([AaPp][Mm]|UTC|GMT)?""")
# Between blanks, a date and its time of day are one cell.
_STAMP = re.compile(r"(?<!\S)(\d+[-./]\d+[-./]\d+ \d+:\S+( [AP]M)?)")


@dataclass(frozen=True)
class Sheet:
    """The rows below a header and its units, each with a cell for every name."""

    names: list[str]
    units: list[str]
    rows: Rows
    separator: Separator

    def find(self, name: str) -> int:
        """The column of that name. Letter case and a unit count only where they must."""
        found = _matches(name, self.names)
        if not found:
            raise _no_column(name, self.names)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are called {name!r}; rename all but one")
        return found[0]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows.values()]

    def numbers(
        self, columns: Sequence[int], decimal: str | None = None, remedy: str = ""
    ) -> Array:
        """Rows × columns of finite numbers, with NaN for an empty cell.

        Without a `decimal` mark it is found out; `remedy` ends the refusal where it cannot be.
        """
        picked = {line: [row[k] for k in columns] for line, row in self.rows.items()}
        if decimal is None:
            check_decimal_marks(picked.items(), self.separator, remedy)
        other_mark = {",": ".", ".": ","}.get(decimal or "")
        values = np.full((len(picked), len(columns)), np.nan)
        for index, (line, cells) in enumerate(picked.items()):
            for k, cell in enumerate(cells):
                value = None if other_mark and other_mark in cell else number(cell)
                if value is not None and abs(value) < np.inf:
                    values[index, k] = value
                elif cell:
                    name = self.names[columns[k]]
                    raise InputError(f"line {line}: {cell[:40]!r} under {name!r} is not a number")
        return values


def read_sheet(text: str, wanted: Sequence[str]) -> Sheet:
    """The table whose header has the `wanted` names. Its other columns may hold anything."""
    lines = plain_lines(text)
    start, names, separator = _find_header(lines, wanted)
    separator = _body_separator(lines[start:], len(names), separator)
    rows = _rows(lines, start, separator, len(names))
    columns = [k for name in wanted for k in _matches(name, names)]
    units: list[str] = []
    for line, row in list(islice(rows.items(), MOST_HEADINGS)):
        if any(k < len(row) and _is_datum(row[k]) for k in columns):
            break
        units = units or row
        del rows[line]
    if not rows:
        raise InputError(f"there are no numbers below the header, which ends on line {start}")
    rows = {line: row for line, row in rows.items() if row != names}  # a logger that starts again
    _check_alignment(rows, len(names), separator, len(names) - 1 in columns)
    fitted = {line: _fit(row, len(names)) for line, row in rows.items()}
    return Sheet(names, _fit(units, len(names)), fitted, separator)


def _fit(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _is_datum(cell: str) -> bool:
    """Whether it looks like a number or a time."""
    return bool(_DATUM.fullmatch(cell))


def _matches(name: str, names: list[str]) -> list[int]:
    name = " ".join(plain_lines(name)[0].split())
    whole = [" ".join(label.split()) for label in names]
    bare = [labels.name_and_unit(label)[0] for label in whole]
    for fold in (str,) if name in ("t", "T") else (str, labels.words):  # a time, a temperature
        for spellings in (whole, bare):
            if found := [k for k, label in enumerate(spellings) if fold(label) == fold(name)]:
                return found
    return []


def _no_column(name: str, names: list[str]) -> InputError:
    listed = ", ".join(repr(label[:40]) for label in names[:20])
    return InputError(f"it has no column {name!r}; its header has {listed}")


def _find_header(lines: list[str], wanted: Sequence[str]) -> tuple[int, list[str], Separator]:
    """The last line with those names before the data: its number, its cells and its separator."""
    for separator in SEPARATORS:
        header = None
        columns: list[int] = []
        for line, names in _headings(lines, separator):
            if any(k < len(names) and _is_datum(names[k]) for k in columns):
                break
            if len(names) > 1 and all(_matches(name, names) for name in wanted):
                header = line, names, separator
                columns = [_matches(name, names)[0] for name in wanted]
        if header:
            return header
    raise _no_header(lines, wanted)


def _no_header(lines: list[str], wanted: Sequence[str]) -> InputError:
    """Show the line that comes nearest to being the header."""
    candidates = [
        (mark is not None, sum(bool(_matches(name, names)) for name in wanted), len(names), names)
        for mark in SEPARATORS
        for _, names in _headings(lines, mark)
        if len(names) > 1 and not any(map(_is_datum, names))
    ]
    if not candidates:
        return InputError(f"it needs a header with the names {', '.join(map(repr, wanted))}")
    names = max(candidates, key=lambda candidate: candidate[:3])[3]
    return _no_column(next(name for name in wanted if not _matches(name, names)), names)


def _headings(lines: list[str], separator: Separator) -> Iterator[tuple[int, list[str]]]:
    """The first lines' cells. A name in quotes may go on in the next line, with its unit."""
    done = 0
    while done < min(len(lines), MOST_HEADINGS):
        quotes = accumulate(line.count('"') for line in lines[done : done + 50])
        is_open = re.search(r'(^|[,;|\t])"[^"]*$', lines[done])
        length = (
            next((k for k, count in enumerate(quotes, 1) if count % 2 == 0), 1) if is_open else 1
        )
        yield done + length, split_names(" ".join(lines[done : done + length]), separator)
        done += length


def _body_separator(lines: list[str], width: int, separator: Separator) -> Separator:
    """The header's, unless it was typed above a table that has another."""
    first = next((line for line in lines if re.match(r"\s*[-+.]?\d", line)), "")
    if len(split(first, separator)) > 1:
        return separator
    return next((mark for mark in SEPARATORS if len(split(first, mark)) == width), separator)


def _rows(lines: list[str], start: int, separator: Separator, width: int) -> Rows:
    body = {n: line for n, line in enumerate(lines[start:], start + 1) if not is_blank(line)}
    body = {n: line for n, line in body.items() if not is_comment(line)}
    if separator is None:
        return {n: _between_blanks(line, width) for n, line in body.items()}
    reader = csv.reader(body.values(), delimiter=separator, skipinitialspace=True, strict=True)
    numbers, rows, done = list(body), {}, 0
    try:
        for cells in reader:  # a remark in quotes may take several lines
            rows[numbers[done]], done = trimmed(cells), reader.line_num
    except csv.Error:  # a stray quote, which must not swallow the lines after it
        rows |= {n: split(body[n], separator) for n in numbers[done:]}
    return rows


def _between_blanks(line: str, width: int) -> list[str]:
    cells = split_names(line, None)
    return split_names(_STAMP.sub(r'"\1"', line), None) if len(cells) > width else cells


def _check_alignment(rows: Rows, width: int, separator: Separator, last_is_read: bool) -> None:
    """Refuse a row whose cells may have slipped to other columns. A remark may spill over."""
    ends = (row[-1] for row in rows.values() if len(row) == width)
    ends_in_number = last_is_read or any(number(cell) is not None for cell in ends)
    for line, row in rows.items():
        if len(row) > width:
            spilled = next(cell for cell in row[width:] if cell)
            in_remark = bool(row[width - 1]) and number(row[width - 1]) is None
            is_sound = in_remark or (number(spilled) is None and ends_in_number)
        else:  # between blanks, an empty cell leaves no trace
            is_sound = bool(separator) or len(row) in (1, width) or not ends_in_number
        if not is_sound and any(map(_is_datum, row)):
            raise InputError(
                f"line {line} has {len(row)} cells, but the header has {width}. If it has decimal "
                "commas or empty cells, separate the columns with semicolons"
            )
