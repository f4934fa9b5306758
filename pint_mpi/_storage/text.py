"""Text as editors and spreadsheets save it: its encoding, its lines, its cells and numbers."""

import codecs
import csv
import re
from collections.abc import Iterable, Sequence

from .._errors import InputError

Rows = dict[int, list[str]]  # cells, by their line's number
Separator = str | None  # None stands for blanks
SEPARATORS: tuple[Separator, ...] = (";", "|", "\t", ",", None)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None}
    | dict(zip("０１２３４５６７８９．－＋", "0123456789.-+", strict=True))
)
_WORDS = {"true": "1", "false": "0"}
# A spreadsheet's error, such as #DIV/0!, is a bad cell and not a comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|NV\b|[A-Z/0¡]+[!?]|#+\s*[,;\t]))")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
# Between blanks: text in quotes, or a word with any unit in brackets behind it.
_WORD = re.compile(
    r"""
    "([^"]*)"(?!\S) | (\S+ (?:[ ]\[[^]]*\] | [ ]\([^)]*\))? )
""",
    re.X,
)


def decode(raw: bytes) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or else Windows-1252."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def plain_lines(text: str) -> list[str]:
    """Its lines, with plain digits, minus signs and blanks."""
    return text.translate(_TYPOGRAPHY).split("\n")


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(line: str, separator: Separator) -> list[str]:
    """A line's cells, up to the last that holds something."""
    if separator is None:
        return [word.strip('"') for word in line.split()]
    if '"' not in line:
        return trimmed(line.split(separator))
    return trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))


def split_names(line: str, separator: Separator) -> list[str]:
    """As `split`, for a line that may be a header, even in a comment."""
    if is_comment(line) and not re.match(r"\s*[#%][,;|]", line):  # else it names a column
        line = line.lstrip("#% ")
    if separator is not None:
        return split(line, separator)
    return [quoted or word for quoted, word in _WORD.findall(line)]


def trimmed(cells: Iterable[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number(cell: str) -> float | None:
    """With a decimal point or comma, once `check_decimal_marks` has passed."""
    cell = cell.lower()
    try:
        return float(_WORDS.get(cell) or cell.replace(",", ".").replace("d", "e"))
    except ValueError:
        return None


def check_decimal_marks(
    rows: Iterable[tuple[int, Sequence[str]]], separator: Separator, remedy: str = ""
) -> None:
    """Refuse marks that may group thousands. Each row comes with its line's number."""
    first: dict[str, tuple[int, str]] = {}
    decimal: set[str] = set()  # the marks that are seen where they cannot group
    for line, cells in rows:
        for mark in {",", "."} - decimal:
            for cell in cells:
                if mark in cell:
                    first.setdefault(mark, (line, cell))
                    if not _GROUPED.fullmatch(cell):
                        decimal.add(mark)
                        break
    if len(first) == 2:
        raise InputError(
            f"line {first[','][0]} has {first[','][1]!r} and line {first['.'][0]} has "
            f"{first['.'][1]!r}: use one decimal mark, and none for thousands"
        )
    suspect = "." if separator == ";" else ","
    if suspect in first.keys() - decimal:
        line, cell = first[suspect]
        raise InputError(
            f"line {line}: the mark in {cell!r} could be a decimal mark or group thousands. "
            f"Save the file with commas between cells and decimal points{remedy}"
        )
