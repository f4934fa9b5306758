"""What the words in a table's header mean."""

import re
import unicodedata

_DURATION = r"[mµμun]?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|hh:mm:ss"
_SECONDS = {"[μu]s": 1e-6, "ms": 1e-3, "min(ute)?s?": 60, "h|hrs?|hours?": 3600, "d|days?": 86400}
_UNIT = re.compile(
    rf"""{_DURATION} | [-%1]? | [\[(].*[\])] | [°º].* | deg.* | [CFK] | celsius | kelvin | in[ ].*
    | [kmcµμu]?(m|W|J|V|A|Pa|g) | met(er|re)s? | inch | ft | bar | \w+/.+ | \w+(\^\d|[²³])""",
    re.I | re.X,
)
_WITH_UNIT = re.compile(r"(.+?)(?:\s*[\[(](.*)[\])]|\s*[/,]\s*(.+)|\sin\s(.+))")
_TIME = re.compile(
    r"((elapsed|relative|rel|sim|simulation|test|run|date) ?)?(times?|zeit|tiempo|tempo)( ?stamp)?"
    r"|date|datum|elapsed|seconds|minutes|hours"
)
_AXIS = re.compile(
    r"(?:(?:node|coord\w*|pos\w*|loc\w*|points?) ?)?([xyz])(?: ?(?:coord|pos|loc|axis)\w*)?"
    r"|(?:points|coord\w*) ([012])"
)
_COUNTER = r"(id|no|nr|num|number|index|label|tag|#)"
_REMARK = re.compile(r"(remark|comment|note|description|label|name|status|event|bemerkung)(s|en)?")
_MISSING = re.compile(
    r"[-–—?]+|n[/.]?a\.?|null|none|nil|missing|err(or)?(:\d+)?|#+|#N/A|#NV|#[A-Z/0¡]+[!?]", re.I
)


def name_and_unit(label: str) -> tuple[str, str]:
    """Of "T1 [°C]", "x (mm)", "t/s", "time in s" or "x_mm"."""
    match = _WITH_UNIT.fullmatch(label)
    if match:
        return match[1], (match[2] or match[3] or match[4] or "").strip()
    match = re.fullmatch(r"(.+)[_ ](\S+)", label)
    return (match[1], match[2]) if match and is_unit(match[2]) else (label, "")


def with_unit(name: str, unit: str) -> str:
    """The label for a name and the cell below it, in a row of units."""
    unit = unit.strip("[]()-")
    return f"{name} [{unit}]" if name and unit and not name_and_unit(name)[1] else name


def words(name: str) -> str:
    """Without letter case, and with blanks for any punctuation between words."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(re.sub(r"[-_.:']", " ", name).split())


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell)) and cell.lower() != "n/a"


def is_missing(cell: str) -> bool:
    """Whether it is what people and spreadsheets put where a number is lacking."""
    return bool(_MISSING.fullmatch(cell))


def is_remark(label: str) -> bool:
    return bool(_REMARK.fullmatch(words(label)))


def is_time(label: str) -> bool:
    """A bare T is a temperature, and so is t in degrees."""
    name, unit = name_and_unit(label)
    if words(name) == "t":
        return bool(re.fullmatch(_DURATION, unit, re.I)) if unit else name == "t"
    return bool(_TIME.fullmatch(words(name)))


def seconds_in(label: str) -> float:
    """The length of the unit in a time column's label, or 1 if it names none."""
    unit = words(name_and_unit(label)[1] or label)
    return next((size for name, size in _SECONDS.items() if re.fullmatch(name, unit)), 1)


def axis(label: str) -> int | None:
    """0, 1 or 2 for a column of x, y or z."""
    match = _AXIS.fullmatch(words(name_and_unit(label)[0]))
    if match is None:
        return None
    return "xyz".index(match[1]) if match[1] else int(match[2])


def numbers_nodes(label: str) -> bool:
    pattern = rf"(node|nodes|point|vertex|knoten)? ?{_COUNTER}?"
    return bool(re.fullmatch(pattern, words(name_and_unit(label)[0])))


def numbers_elements(label: str) -> bool:
    return bool(re.fullmatch(rf"(element|elem|cell)? ?{_COUNTER}?", words(label)))
