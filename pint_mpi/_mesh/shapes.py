"""Reference elements: scikit-fem's shape functions and quadrature rules, in VTK's node order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class Outline:
    """Corners in the unit simplex or cube. Sides go round anticlockwise, seen from outside."""

    corners: list[tuple[int, ...]]
    edges: list[tuple[int, ...]]
    sides: list[tuple[int, ...]]


def _loop(*corners: int) -> list[tuple[int, ...]]:
    return list(zip(corners, corners[1:] + corners[:1], strict=True))


_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_OUTLINES = {
    "line": Outline([(0,), (1,)], [(0, 1)], []),
    "triangle": Outline([(0, 0), (1, 0), (0, 1)], _loop(0, 1, 2), _loop(0, 1, 2)),
    "quad": Outline([*_SQUARE], _loop(0, 1, 2, 3), _loop(0, 1, 2, 3)),
    "tetra": Outline(
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
        [*_loop(0, 1, 2), (0, 3), (1, 3), (2, 3)],
        [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    ),
    "hexahedron": Outline(
        [(x, y, z) for z in (0, 1) for x, y in _SQUARE],
        [*_loop(0, 1, 2, 3), *_loop(4, 5, 6, 7), (0, 4), (1, 5), (2, 6), (3, 7)],
        [(0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7)],
    ),
}
MOST_SIDES = 6


@dataclass(frozen=True)
class Shape:
    """An isoparametric element of k nodes in r dimensions, under meshio's name.

    `fineness` is the number of points an axis of a rule that replaces the usual one.
    """

    name: str
    size: int
    element_name: str
    facet_name: str = ""
    fineness: int | None = None

    @property
    def linear(self) -> "Shape":
        """The first-order element on the same corners, which are this one's first nodes."""
        return SHAPES[self.name.rstrip("0123456789")]

    @property
    def facet(self) -> "Shape":
        return SHAPES[self.facet_name]

    @property
    def outline(self) -> Outline:
        return _OUTLINES[self.linear.name]

    @property
    def dimension(self) -> int:
        return len(self.outline.corners[0])

    @property
    def order(self) -> int:
        return 1 if self.size == self.linear.size else 2

    @property
    def is_simplex(self) -> bool:
        return self.linear.size == self.dimension + 1

    @property
    def is_affine(self) -> bool:
        return self.is_simplex and self.order == 1

    @cached_property
    def nodes(self) -> Array:
        """(k, r): the corners, then the middles of the edges, of the faces and of the whole."""
        corners = np.array(self.outline.corners, float)
        faces = self.outline.sides if self.dimension == 3 else []
        middles = [corners[list(some)].mean(axis=0) for some in self.outline.edges + faces]
        return np.vstack([corners, middles, corners.mean(axis=0)])[: self.size]

    @cached_property
    def sides(self) -> Array:
        """Each side's nodes, in the order of `facet`."""
        blend, _ = self.facet.linear.functions(self.facet.nodes)
        places = [blend @ self.nodes[list(corners)] for corners in self.outline.sides]
        return np.array([_numbers(some, self.nodes) for some in places])

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """Points (q, r) and weights, exact for the mass of an undistorted element.

        A negative weight could make a mass indefinite, and a point on the element's surface could
        sample a coefficient beyond a jump. Rules with either are passed over.
        """
        from skfem.quadrature import get_quadrature

        if self.fineness is not None:
            return self._product_rule(self.fineness)
        degree = 2 * self.order
        while True:
            points, weights = get_quadrature(self._element, degree)
            corner_shares, _ = self.linear.functions(points.T)
            if weights.min() > 0 and corner_shares.min() > 1e-9:
                return points.T, weights
            degree += 1

    def _product_rule(self, count: int) -> tuple[Array, Array]:
        """Gauss's on each axis of the cube, which collapses into a simplex."""
        line, line_weights = np.polynomial.legendre.leggauss(count)
        index = np.indices([count] * self.dimension).reshape(self.dimension, -1).T
        points, weights = (line[index] + 1) / 2, (line_weights[index] / 2).prod(axis=1)
        if self.is_simplex:
            for axis in range(1, self.dimension):
                room = 1 - points[:, :axis].sum(axis=1)
                points[:, axis] *= room
                weights *= room
        return points, weights

    @cached_property
    def tables(self) -> tuple[Array, Array]:
        """`functions` at the points of the rule."""
        return self.functions(self.rule[0])

    def functions(self, points: Array) -> tuple[Array, Array]:
        """The shape functions (q, k) and their derivatives (r, q, k) at reference points (q, r)."""
        numbers = _numbers(self.nodes, self._element.doflocs)
        pairs = [self._element.lbasis(points.T.copy(), number) for number in numbers]
        values, slopes = zip(*pairs, strict=True)
        return np.stack(values, axis=-1), np.stack(slopes, axis=-1)

    @cached_property
    def _element(self) -> Any:
        import skfem

        return getattr(skfem, self.element_name)()


def _numbers(places: Array, among: Array) -> Array:
    return np.abs(places[:, None] - among).sum(axis=2).argmin(axis=1)


SHAPES = {
    shape.name: shape
    for shape in [
        Shape("line", 2, "ElementLineP1"),
        Shape("line3", 3, "ElementLineP2"),
        Shape("triangle", 3, "ElementTriP1", "line"),
        Shape("triangle6", 6, "ElementTriP2", "line3"),
        Shape("quad", 4, "ElementQuad1", "line"),
        Shape("quad8", 8, "ElementQuadS2", "line3"),
        Shape("quad9", 9, "ElementQuad2", "line3"),
        Shape("tetra", 4, "ElementTetP1", "triangle"),
        Shape("tetra10", 10, "ElementTetP2", "triangle6"),
        Shape("hexahedron", 8, "ElementHex1", "quad"),
        Shape("hexahedron20", 20, "ElementHexS2", "quad8"),
        Shape("hexahedron27", 27, "ElementHex2", "quad9"),
    ]
}


class Block(NamedTuple):
    """Cells of one shape: a row of node numbers each."""

    shape: Shape
    rows: Array

    def chunks(self) -> list["Block"]:
        """The cells in runs whose element matrices fit the cache."""
        height = 2**17 // self.shape.size**2
        starts = range(0, len(self.rows), height)
        return [Block(self.shape, self.rows[start : start + height]) for start in starts]


def padded(blocks: list[Block]) -> Array:
    """The rows of all blocks, with −1 on the right of the shorter ones."""
    if len(blocks) == 1:
        return blocks[0].rows
    width = max(shape.size for shape, _ in blocks)
    return np.vstack(
        [np.pad(rows, [(0, 0), (0, width - s.size)], constant_values=-1) for s, rows in blocks]
    )
