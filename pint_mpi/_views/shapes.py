"""The shapes of elements, with their nodes in VTK's order."""

from dataclasses import dataclass

Rows = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Shape:
    """A first-order element. `name` and `code` are XDMF's."""

    name: str
    code: int
    dimension: int
    corners: int
    edges: Rows = ()
    faces: Rows = ()


def _rows(text: str) -> Rows:
    """One word a row and one character a node, where a to q are 10 to 26."""
    return tuple(tuple(int(node, 36) for node in word) for word in text.split())


POINT = Shape("Polyvertex", 1, 0, 1)
LINE = Shape("Polyline", 2, 1, 2, _rows("01"))
TRIANGLE = Shape("Triangle", 4, 2, 3, _rows("01 12 20"))
QUADRILATERAL = Shape("Quadrilateral", 5, 2, 4, _rows("01 12 23 30"))
TETRAHEDRON = Shape("Tetrahedron", 6, 3, 4, _rows("01 12 20 03 13 23"), _rows("012 013 123 203"))
HEXAHEDRON = Shape(
    "Hexahedron",
    9,
    3,
    8,
    _rows("01 12 23 30 45 56 67 74 04 15 26 37"),
    _rows("0374 1265 0154 3267 0123 4567"),
)

# By the dimension that the nodes span, and by the nodes of an element, whose corners come first.
SHAPES = {
    0: {},
    1: {2: LINE, 3: LINE, 4: LINE},
    2: {2: LINE} | dict.fromkeys((3, 6, 10), TRIANGLE) | dict.fromkeys((4, 8, 9), QUADRILATERAL),
    3: {2: LINE, 3: TRIANGLE, 9: QUADRILATERAL}
    | dict.fromkeys((4, 10), TETRAHEDRON)
    | dict.fromkeys((8, 20, 27), HEXAHEDRON),
}

# Second-order elements as first-order ones. That of 20 nodes has no such division.
PIECES = {
    (TRIANGLE, 6): (TRIANGLE, _rows("035 314 542 345")),
    (QUADRILATERAL, 8): (TRIANGLE, _rows("047 154 265 376 456 467")),
    (QUADRILATERAL, 9): (QUADRILATERAL, _rows("0487 4158 8526 7863")),
    (TETRAHEDRON, 10): (TETRAHEDRON, _rows("0467 4158 6529 7893 6845 6859 6897 6874")),
    (HEXAHEDRON, 27): (
        HEXAHEDRON,
        _rows("08obgmqk 819omhlq o92aqlin boa3kqnj gmqk4cpf mhlqc5dp qlinpd6e kqnjfpe7"),
    ),
}
