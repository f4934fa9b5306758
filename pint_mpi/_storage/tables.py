"""A text table of numbers: where it starts, what parts its cells, and which are remarks."""

import re
from typing import Literal, NamedTuple

import numpy as np

from .._errors import InputError
from .._types import Array
from . import labels
from .headers import (
    RULE_OR_DATE,
    check_heading,
    find_header,
    names_two,
    refuse_times,
    without_notes,
)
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
)

# What "1,5" means in a file whose every line looks like that, unless its header tells.
LoneComma = Literal["decimal", "separator", "unknown"]

_SPELLED = re.compile(r"(?<=[\d.])[ed]|nan|inf|true|false", re.I)
_LETTER = re.compile(r"""[^-+\d.,;|"\s]""")
_ONE_NUMBER = re.compile(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?", re.I)
_LIKE_A_NUMBER = re.compile(r"""[,;|\s"]*[-+]?[.,]?\d""")


class Table(NamedTuple):
    """`header` has a label for each column of `values`, if the text has any."""

    values: Array
    header: list[str]


def parse_table(text: str, lone_comma: LoneComma = "unknown") -> Table:
    """The numbers below any title and header, without any columns of remarks."""
    filled = {n: line for n, line in enumerate(plain_lines(text), 1) if not is_blank(line)}
    lines = {n: line.partition(" # ")[0] for n, line in filled.items() if not is_comment(line)}
    if not lines:
        raise InputError("no line holds numbers")
    anchor = next((n for n, line in lines.items() if _is_plain(line)), max(lines))
    headings = without_notes([filled[n] for n in filled if n < anchor])
    separator = _separator(lines, anchor, headings, lone_comma)
    cells = {n: split(line, separator) for n, line in lines.items()}
    numeric = [k for k, cell in enumerate(cells[anchor]) if number(cell) is not None]
    first = _first_row(cells, anchor, numeric, separator)
    rows = {n: row for n, row in cells.items() if n >= first}
    width = numeric[-1] + 1 if numeric else len(cells[anchor])
    header = find_header(without_notes([filled[n] for n in filled if n < first]), separator, width)
    refuse_times(header)
    if not numeric and not _is_plain(lines[anchor]):
        raise InputError("no line holds numbers")
    has_remarks = any(len(row) > width for row in rows.values())
    for n in sorted(cells.keys() - rows.keys()):
        heading = cells[n][:width] if has_remarks else cells[n]
        check_heading(n, heading, width, below_another=n > min(cells))
    columns = _number_columns(rows, header)
    header = [header[k] for k in columns] if columns[-1] < len(header) else []
    return Table(_values(rows, columns, separator), header)


def _is_plain(line: str) -> bool:
    """Whether it has only the characters of numbers and separators."""
    return not _LETTER.search(_SPELLED.sub("", line)) and not RULE_OR_DATE.fullmatch(line)


def _separator(
    lines: dict[int, str], anchor: int, headings: list[str], lone_comma: LoneComma
) -> Separator:
    body = {n: line.strip() for n, line in lines.items() if n >= anchor}
    worded = [line for line in body.values() if not _is_plain(line)]
    if not re.search(r"[;|\s]", body[anchor]):  # the rows above it may be the ones with remarks
        worded += _rows_with_remarks(headings)
    if worded:  # its words may hold any mark, so take the one that yields the numbers
        return max(SEPARATORS, key=lambda mark: _yield(lines[anchor], worded[:50], mark))
    text = "\n".join(body.values())
    for mark in ";|\t":
        if mark in text and f",{mark}" not in text:
            return mark
    if "," not in text:
        return None
    if not all(_ONE_NUMBER.fullmatch(word) for word in text.split()):
        return ","
    if " " in text:
        return None
    are_pairs = all(re.fullmatch(r"[-+]?\d+,(0|[1-9]\d*)", line) for line in body.values())
    if lone_comma == "separator" or (are_pairs and names_two(headings, lone_comma == "decimal")):
        return ","
    if lone_comma == "decimal":
        return None
    n, line = next((n, line) for n, line in body.items() if "," in line)
    raise InputError(
        f"line {n}: {line!r} could be two numbers, or one with a decimal comma. "
        "Write decimal points, add a header, or separate the columns with semicolons"
    )


def _rows_with_remarks(headings: list[str]) -> list[str]:
    """Of the lines above the first plain row. "12, May" is a title, unless a header is above it."""
    rows = []
    for k, line in enumerate(headings):
        is_title = re.match(r"\d+, ", line) and not names_two(headings[:k], may_be_one=False)
        if re.match(r"[-+]?\d[\d.,]*[;|\t,]\s*[^\d\s]", line) and not is_title:
            rows.append(line)
    return rows


def _yield(anchor: str, worded: list[str], separator: Separator) -> tuple[bool, int]:
    fits = _is_plain(anchor) and all(number(c) is not None for c in split(anchor, separator) if c)
    return fits, sum(number(c) is not None for line in worded for c in split(line, separator))


def _first_row(cells: Rows, anchor: int, numeric: list[int], separator: Separator) -> int:
    """The anchor is a row of the table, and so are those above it that differ by a remark."""
    first, header = anchor, []
    for n in sorted((n for n in cells if n < anchor), reverse=True):
        if not numeric or any(k >= len(cells[n]) or number(cells[n][k]) is None for k in numeric):
            header = cells[n]
            break
        first = n
    # Between blanks, a title such as "3 nodes" is like a row with a remark.
    has_remarks = len(cells[anchor]) > len(numeric) or any(map(labels.is_remark, header))
    return first if separator or has_remarks else anchor


def _number_columns(rows: Rows, header: list[str]) -> list[int]:
    """All but a spreadsheet's empty margin, and columns of remarks."""
    margin = min(next((k for k, cell in enumerate(row) if cell), 0) for row in rows.values())
    width = max(map(len, rows.values()))
    if empty := [label for label in header[width:] if labels.axis(label) is not None]:
        raise InputError(f"its column {empty[0]!r} is empty")
    columns = []
    for k in range(margin, width):
        label = header[k] if k < len(header) else ""
        numbers = (k < len(row) and number(row[k]) is not None for row in rows.values())
        if label and labels.is_remark(label):
            is_remark = not all(numbers)
        else:  # labels at the left, with no header, might say that the table is transposed
            is_remark = not any(numbers) and (bool(label) or k > margin) and _has_words(rows, k)
        if not is_remark:
            columns.append(k)
    return columns or [margin]


def _has_words(rows: Rows, column: int) -> bool:
    """Unlike a column of n/a, or of numbers with their units."""
    cells = (row[column] for row in rows.values() if column < len(row) and row[column])
    return any(not labels.is_missing(c) and not _LIKE_A_NUMBER.match(c) for c in cells)


def _values(rows: Rows, columns: list[int], separator: Separator) -> Array:
    picked = {n: [row[k] for k in columns if k < len(row)] for n, row in rows.items()}
    check_decimal_marks(picked.items(), separator)
    first = min(picked)
    table = []
    for n, row in picked.items():
        values = [number(cell) for cell in row]
        if None in values:
            cell = row[values.index(None)]
            fault = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
            raise InputError(f"line {n}: {fault}")
        if len(row) != len(picked[first]):
            raise InputError(
                f"line {n} has {len(row)} values, but line {first} has {len(picked[first])}"
            )
        table.append(np.array(values))
    return np.array(table)
