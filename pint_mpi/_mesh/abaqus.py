"""Abaqus input files: flat ones, and assemblies of instances of parts.

meshio's reader is not used: it knows no heat-transfer elements, instances or surfaces.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._types import Array
from .cards import Card, instances_of, placed, read_cards
from .listing import Label, Listing, Numbering, unsupported
from .shapes import SHAPES

# A family of element names, and its types by the number in the name.
_FAMILIES = {
    r"(?:D|DC|A)?C3D": {4: "tetra", 10: "tetra10", 8: "hexahedron", 20: "hexahedron20"}
    | {27: "hexahedron27", 5: "pyramid", 6: "wedge", 15: "wedge15"},
    r"(?:D|DC|A)C2D|CPS|CPEG?|D?S|STRI|(?:SF)?M3D|R3D": {3: "triangle", 6: "triangle6", 4: "quad"}
    | {65: "triangle6", 8: "quad8", 9: "quad9"},
    r"T[23]D|DCC?1D|R2D": {2: "line", 3: "line3"},
    r"B[23]": {1: "line", 2: "line3", 3: "line"},
}
_POINT_LIKE = re.compile(r"MASS|HEATCAP|ROTARYI|SPRING|DASHPOT|CONN|DCOUP")
_TO_VTK = {"line3": [0, 2, 1], "hexahedron27": [*range(20), 26, 24, 23, 25, 21, 22, 20]}
_HEXAHEDRON_SIDES = [4, 5, 2, 1, 3, 0]  # S1 to S6; other shapes have Abaqus's order


def read_abaqus(path: Path, content: bytes) -> Listing:
    model = _Model(by_meshio=b"written by meshio" in content[:200])
    for name, (cards, placement) in instances_of(read_cards(path, content)).items():
        model.add(name, cards, placement)
    return model.listing()


def _cell_type(name: str) -> str:
    for family, types in _FAMILIES.items():
        match = re.fullmatch(rf"(?:{family})(\d+)(?:[A-Z]+5?)?", name)
        if match and types.get(int(match[1])) in SHAPES:
            return types[int(match[1])]
        if match and int(match[1]) in types:
            raise unsupported(f"{name} ({types[int(match[1])]})")
    raise unsupported(f"axisymmetric {name}" if "AX" in name else name)


@dataclass
class _Scope:
    """The nodes, or the elements, of one instance, and their sets by name in lower case."""

    first: int
    numbering: Numbering
    sets: dict[str, Array] = field(default_factory=dict)


class _Model:
    """Instances one after another. A set goes by "instance.name", and by its name in all."""

    def __init__(self, by_meshio: bool) -> None:
        self.by_meshio = by_meshio
        self.points = np.empty((0, 3))
        self.blocks: list[tuple[str, Array]] = []
        self.scopes: dict[tuple[str, str], _Scope] = {}
        self.named: dict[str, dict[str, list[Array]]] = {"nset": {}, "elset": {}}
        self.spelling: dict[str, str] = {}
        self.unusable: dict[str, str] = {}

    @property
    def cell_count(self) -> int:
        return sum(len(rows) for _, rows in self.blocks)

    def add(self, instance: str, cards: list[Card], placement: Card | None) -> None:
        self._add_nodes(instance, [card for card in cards if card.keyword == "node"], placement)
        self._add_elements(instance, [card for card in cards if card.keyword == "element"])
        for card in cards:
            if card.keyword in self.named:
                kind = card.keyword
                members = self._members(kind, card.parameters.get("instance", instance), card)
                self._define(kind, instance, card.required(kind), members, card)
        for card in cards:
            if card.keyword == "surface":
                self._add_surface(instance, card)

    def _add_nodes(self, instance: str, cards: list[Card], placement: Card | None) -> None:
        tables = [card.table(4) for card in cards]
        table = np.vstack([np.empty((0, 4)), *tables])
        self._open("nset", instance, len(self.points), cards, [some[:, 0] for some in tables])
        points = table[:, 1:] if placement is None else placed(table[:, 1:], placement)
        self.points = np.vstack([self.points, points])

    def _add_elements(self, instance: str, cards: list[Card]) -> None:
        nodes, first, numbers = self.scopes["nset", instance.lower()], self.cell_count, []
        for card in cards:
            name = card.required("type").upper()
            if _POINT_LIKE.match(name):
                numbers.append(np.array([int(line[0]) for line in card.lines()]))
                self.blocks.append(("vertex", np.zeros((len(numbers[-1]), 1), int)))
                continue
            # meshio calls every quadrilateral axisymmetric.
            shape = SHAPES["quad" if self.by_meshio and name == "CAX4P" else _cell_type(name)]
            data = card.integers()
            if data is None or len(data) % (1 + shape.size):
                raise InputError(
                    f"each element of {card} needs its number and {shape.size} nodes, so the file "
                    "is cut short or damaged; save it again"
                )
            table = data.reshape(-1, 1 + shape.size)
            rows = nodes.first + nodes.numbering(table[:, 1:])
            self.blocks.append((shape.name, rows[:, _TO_VTK.get(shape.name, slice(None))]))
            numbers.append(table[:, 0])
        self._open("elset", instance, first, cards, numbers)

    def _open(
        self, kind: str, instance: str, first: int, cards: list[Card], numbers: list[Array]
    ) -> None:
        what = "node" if kind == "nset" else "element"
        numbering = Numbering(np.concatenate([np.empty(0, int), *numbers]), what)
        self.scopes[kind, instance.lower()] = _Scope(first, numbering)
        for card, some in zip(cards, numbers, strict=True):
            if card.parameters.get(kind):
                members = np.arange(first, first + len(some))
                self._define(kind, instance, card.parameters[kind], members, card)
            first += len(some)

    def _define(self, kind: str, instance: str, name: str, members: Array, card: Card) -> None:
        if card.keyword != "surface":
            sets = self.scopes[kind, instance.lower()].sets
            sets[name.lower()] = np.union1d(sets.get(name.lower(), members), members)
        if "internal" not in card.parameters or card.keyword == "surface":
            for alias in [name, f"{instance}.{name}"] if instance else [name]:
                spelt = self.spelling.setdefault(alias.lower(), alias)
                self.named[kind].setdefault(spelt, []).append(members)

    def _members(self, kind: str, instance: str, card: Card) -> Array:
        if (kind, instance.lower()) not in self.scopes:
            raise InputError(f"{card} names an instance that is not defined")
        scope, numbers = self.scopes[kind, instance.lower()], card.integers()
        if "generate" in card.parameters:
            ranges = [scope.numbering.between(*map(int, line[:3])) for line in card.lines()]
            return scope.first + np.concatenate([np.empty(0, int), *ranges])
        if numbers is not None:
            return scope.first + scope.numbering(numbers)
        words = [word for line in card.lines() for word in line]
        return np.concatenate([self._entry(kind, instance, word, card) for word in words])

    def _entry(self, kind: str, instance: str, word: str, card: Card) -> Array:
        """A number or a set, of this instance or after another one's name."""
        owner, _, tail = word.lower().rpartition(".")
        for where, name in [(instance.lower(), word.lower()), (owner, tail)]:
            scope = self.scopes.get((kind, where))
            if scope is not None and name in scope.sets:
                return scope.sets[name]
            if scope is not None and name.isdecimal():
                return scope.first + scope.numbering(np.array([int(name)]))
        raise InputError(f"{card} names the set {word!r}, which is not defined before it")

    def _add_surface(self, instance: str, card: Card) -> None:
        name, kind = card.required("name"), card.parameters.get("type", "element").lower()
        lines = card.lines()
        sides = [line[-1].upper() for line in lines]
        if kind == "node":
            for line in lines:
                members = self._entry("nset", instance, line[0], card)
                self._define("nset", instance, name, members, card)
        elif kind == "element" and all(re.fullmatch("[SE][1-6]|SPOS|SNEG", s) for s in sides):
            chosen: dict[str, list[Array]] = {}
            for line, side in zip(lines, sides, strict=True):
                chosen.setdefault(side, []).append(self._entry("elset", instance, line[0], card))
            for side, parts in chosen.items():
                cells = np.concatenate(parts)
                if side[1].isdigit():
                    cells = self._add_sides(cells, int(side[1]) - 1, card)
                self._define("elset", instance, name, cells, card)
        else:
            self.unusable[name] = "is a surface that does not list its faces, as S1 to S6"

    def _add_sides(self, elements: Array, side: int, card: Card) -> Array:
        """List one side of each element as a cell of its own, and give those cells' places."""
        first, start = self.cell_count, 0
        for name, rows in list(self.blocks):
            mine = elements[(start <= elements) & (elements < start + len(rows))] - start
            start += len(rows)
            if len(mine) == 0:
                continue
            if name not in SHAPES or side >= len(SHAPES[name].outline.sides):
                raise InputError(f"{card} names the face {side + 1}, which no {name} element has")
            shape = SHAPES[name]
            nodes = shape.sides[_HEXAHEDRON_SIDES[side] if "hexahedron" in name else side]
            self.blocks.append((shape.facet.name, rows[mine][:, nodes]))
        return np.arange(first, self.cell_count)

    def listing(self) -> Listing:
        labels = [Label(k, None, np.concatenate(v)) for k, v in self.named["elset"].items()]
        node_sets = {name: np.concatenate(parts) for name, parts in self.named["nset"].items()}
        return Listing(self.points, self.blocks, labels, node_sets, unusable=self.unusable)
