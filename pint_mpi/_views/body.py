"""A grid or a mesh, as nodes and blocks of elements."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array
from .shapes import HEXAHEDRON, LINE, PIECES, POINT, QUADRILATERAL, SHAPES, TRIANGLE, Shape

ROUND_OFF = 1e-9  # of a body's size


class Block(NamedTuple):
    """Elements of one shape and order, a row of nodes each."""

    shape: Shape
    nodes: Array

    @property
    def corners(self) -> Array:
        return self.nodes[:, : self.shape.corners]


class Body:
    """`points` has three columns, and `dimension` is that of the space which they span.

    `used` marks the nodes that are in an element. With no elements, each node is one.
    """

    def __init__(self, points: Array, elements: Array | None) -> None:
        self.points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        if elements is None:
            elements = np.arange(len(points))[:, None]
        self.used = np.zeros(len(points), bool)
        self.used[elements[elements >= 0]] = True
        self.dimension = _dimension(self.points[self.used])
        self.blocks = self.blocks_of(elements, self.dimension)

    def blocks_of(self, elements: Array, dimension: int) -> list[Block]:
        """Rows that are padded with −1, by their length. Those of no known shape give points."""
        lengths = (elements >= 0).sum(axis=1)
        blocks = []
        for length in np.flatnonzero(np.bincount(lengths)).tolist():
            nodes = elements[lengths == length, :length]
            shape = SHAPES[dimension].get(length)
            if dimension == 3 and length == 6 and self._has_midpoints(TRIANGLE, nodes):
                shape = TRIANGLE  # a shell; otherwise these are wedges
            if shape is None:
                return [Block(POINT, np.unique(elements[elements >= 0])[:, None])]
            blocks.append(Block(shape, nodes))
        return blocks

    @cached_property
    def cells(self) -> list[Block]:
        return [self.first_order(block) for block in self.blocks]

    def first_order(self, block: Block) -> Block:
        """Second-order elements in pieces; by their corners, if their order is not VTK's."""
        shape, pieces = PIECES.get((block.shape, block.nodes.shape[1]), (None, None))
        if shape is None or not self._has_midpoints(*block):
            return Block(block.shape, block.corners)
        return Block(shape, block.nodes[:, pieces].reshape(-1, shape.corners))

    def _has_midpoints(self, shape: Shape, nodes: Array) -> bool:
        """Whether the later nodes mostly lie amid the edges and faces, in VTK's order."""
        points = self.points[nodes[:: 1 + len(nodes) // 1000]]
        places = [*shape.edges, *shape.faces, range(shape.corners)]
        middles = np.stack([points[:, list(place)].mean(axis=1) for place in places], axis=1)
        later = points[:, shape.corners :]
        distances = np.linalg.norm(later[:, :, None] - middles[:, None], axis=-1)
        in_place = distances.argmin(axis=-1) == np.arange(later.shape[1])
        return bool(in_place.all(axis=1).mean() >= 0.5)


def grid_body(axes: list[Array]) -> Body:
    """The nodes are numbered with x running fastest."""
    points = np.column_stack([c.ravel("F") for c in np.meshgrid(*axes, indexing="ij")])
    numbers = np.arange(len(points)).reshape([len(axis) for axis in axes], order="F")
    first = numbers[(slice(-1),) * len(axes)].ravel("F")
    x, y, z = np.cumprod([1, *numbers.shape, 1])[:3]
    steps = np.array([0, x, x + y, y, z, x + z, x + y + z, y + z])
    shape = (LINE, QUADRILATERAL, HEXAHEDRON)[len(axes) - 1]
    cells = first[:, None] + steps[: shape.corners]
    body = Body(points, cells)
    body.dimension, body.blocks = shape.dimension, [Block(shape, cells)]  # however thin it is
    return body


def varying_axes(points: Array) -> list[int]:
    extent = np.ptp(points, axis=0)
    return np.flatnonzero(extent > ROUND_OFF * extent.max()).tolist()


def _dimension(points: Array) -> int:
    spread = np.linalg.svd(points - points[0], compute_uv=False)
    return int((spread > ROUND_OFF * spread[0]).sum())
