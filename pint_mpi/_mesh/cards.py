"""The structure of an Abaqus input file: keywords with their data, in parts and instances."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._problem.checks import blaming, brief
from .._types import Array
from .listing import content_of, decoded

_MOST_INCLUDES = 1000
_GENERATORS = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system"}
_FIELD = re.compile(r'(?:"[^"]*"|[^,"])+')
# A keyword line goes on in the next if it ends with a comma and more parameters follow.
_KEYWORD = re.compile(r"\n[ \t]*\*((?:[^\n]*,[ \t]*\n(?=[ \t]*[A-Za-z][^\n]*=))*[^\n]*)")


class Card(NamedTuple):
    """The keyword and the parameters' names are in lower case."""

    keyword: str
    parameters: dict[str, str]
    data: str

    def __str__(self) -> str:
        given = [f"{name}={value}" if value else name for name, value in self.parameters.items()]
        return ", ".join([f"*{self.keyword}", *given])

    def required(self, name: str) -> str:
        if not self.parameters.get(name):
            raise InputError(f"{self} needs the parameter {name}")
        return self.parameters[name]

    def lines(self) -> list[list[str]]:
        return [_fields(line) for line in self.data.splitlines() if line.strip(", \t")]

    def integers(self) -> Array | None:
        """All of the data, if they are whole numbers alone."""
        if re.search(r"[^0-9,\s]", self.data):
            return None
        return np.fromstring(self.data.replace(",", " ").strip(), np.int64, sep=" ")

    def table(self, width: int) -> Array:
        """The first numbers of each line. Those left out are 0."""
        text = self.data.strip().lower().replace("d", "e")
        if not text:
            return np.empty((0, width))
        try:
            rows = np.loadtxt(text.splitlines(), delimiter=",", ndmin=2)[:, :width]
        except ValueError:
            rows = np.array([self._row(line, width) for line in text.splitlines() if line.strip()])
        return np.pad(rows, [(0, 0), (0, width - rows.shape[1])])

    def _row(self, line: str, width: int) -> list[float]:
        try:
            numbers = [float(field.strip() or 0) for field in line.split(",")]
        except ValueError:
            raise InputError(f"{self} has the line {brief(line)}, which is not numbers") from None
        return (numbers + [0.0] * width)[:width]


def _fields(line: str) -> list[str]:
    return [field.replace('"', "").strip() for field in _FIELD.findall(line) if field.strip()]


def read_cards(path: Path, content: bytes) -> list[Card]:
    """The file's cards, with the files that they name as their input in place."""
    pieces = _KEYWORD.split(_expanded(path, content, [], []))
    return [_card(line, data) for line, data in zip(pieces[1::2], pieces[2::2], strict=True)]


def _card(line: str, data: str) -> Card:
    keyword, *given = _fields(line) or [""]
    pairs = [parameter.partition("=") for parameter in given]
    parameters = {name.strip().lower(): value.strip() for name, _, value in pairs}
    return Card(" ".join(keyword.lower().split()), parameters, data)


def _expanded(path: Path, content: bytes, above: list[Path], opened: list[Path]) -> str:
    if path.resolve() in above or len(opened) > _MOST_INCLUDES:
        raise InputError("it is included again and again; remove the repeated *Include")
    opened.append(path)

    def included(match: re.Match[str]) -> str:
        card = _card(match[1], "")
        if card.keyword not in ("include", "node", "element") or "input" not in card.parameters:
            return match[0]
        other = path.parent / card.required("input")
        with blaming(card.parameters["input"]):
            text = _expanded(other, content_of(other), [*above, path.resolve()], opened)
        return text if card.keyword == "include" else match[0] + text

    text = "\n" + decoded(content).replace("\r\n", "\n").replace("\r", "\n")
    return _KEYWORD.sub(included, re.sub(r"\n[ \t]*\*\*[^\n]*", "", text))


def instances_of(cards: list[Card]) -> dict[str, tuple[list[Card], Card | None]]:
    """The cards of each instance, with the one that places it. The rest come last, under ""."""
    parts: dict[str, list[Card]] = {}
    instances: dict[str, tuple[list[Card], Card | None]] = {}
    rest: list[Card] = []
    current = rest
    for card in cards:
        cylindrical = card.keyword == "node" and card.parameters.get("system", "R").upper() != "R"
        if cylindrical or (card.keyword in _GENERATORS and card.data.strip()):
            raise InputError(
                f"{card} is not supported; list every node and element, in global coordinates, as "
                "Abaqus/CAE does"
            )
        if card.keyword == "part":
            current = parts.setdefault(card.required("name").lower(), [])
        elif card.keyword == "instance":
            if card.required("part").lower() not in parts:
                raise InputError(f"{card} names a part that is not defined")
            current = list(parts[card.required("part").lower()])
            instances[card.required("name")] = (current, card)
        elif card.keyword in ("end part", "end instance"):
            current = rest
        else:
            current.append(card)
    if not instances:
        instances = {name: (some, None) for name, some in parts.items()}
    return instances | {"": (rest, None)}


def placed(points: Array, placement: Card) -> Array:
    """Moved by the first line, then turned by the second: degrees about the axis from a to b."""
    lines = placement.table(7)
    if len(lines) > 0:
        points = points + lines[0, :3]
    if len(lines) > 1 and lines[1, 6]:
        from scipy.spatial.transform import Rotation

        a, b, angle = lines[1, :3], lines[1, 3:6], np.radians(lines[1, 6])
        points = a + Rotation.from_rotvec(angle * (b - a) / np.linalg.norm(b - a)).apply(points - a)
    return points
