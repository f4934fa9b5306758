"""Surfaces in a body, on which its nodal values can be shown."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from .._types import Array, Sparse
from .body import ROUND_OFF, Block, Body
from .shapes import QUADRILATERAL, TRIANGLE


@dataclass(frozen=True)
class Sheet:
    """Triangles, which may be none, on `points` in space. `weights` takes nodal values to those."""

    points: Array
    triangles: Array
    weights: Sparse

    def within(self, region: Array) -> Array:
        """The points that take their values from the marked nodes alone."""
        return self.weights @ ~region == 0

    def twice(self) -> "Sheet":
        triangles = np.vstack([self.triangles, self.triangles + len(self.points)])
        return Sheet(np.tile(self.points, (2, 1)), triangles, vstack([self.weights] * 2, "csr"))


def surface(body: Body, blocks: list[Block]) -> Sheet:
    """First-order triangles and quadrilaterals as they are; of other elements, the nodes."""
    nodes = np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
    fans = [_fan(block.nodes) for block in blocks if block.shape.dimension == 2]
    triangles = np.searchsorted(nodes, np.vstack([np.empty((0, 3), int), *fans]))
    return _sheet(body, triangles, nodes, nodes, np.zeros(len(nodes)))


def cut(body: Body, axis: int, position: float) -> Sheet:
    """The section of solid elements by a plane; of any others, about one layer of nodes."""
    height = body.points[:, axis] - position
    height[np.abs(height) <= ROUND_OFF * np.ptp(height[body.used])] = 0
    if any(block.shape.dimension < 3 for block in body.cells):
        distance = np.abs(height)
        reach = np.quantile(distance[body.used], body.used.sum() ** (-1 / 3))
        return _nodes(body, np.flatnonzero(body.used & (distance <= reach)))
    plane = np.delete(body.points, axis, axis=1)
    edges = np.vstack([_section(block, height, plane) for block in body.cells])
    if not len(edges):  # the plane at most touches the body
        return _nodes(body, np.flatnonzero(body.used & (height == 0)))
    keys, triangles = np.unique(edges @ [len(height), 1], return_inverse=True)
    triangles = triangles.reshape(-1, 3)
    proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    first, second = np.divmod(keys, len(height))
    return _sheet(body, triangles[proper], first, second, _share(height, first, second))


def faces(body: Body, region: Array) -> list[Block]:
    """The solid elements' faces that have all their nodes in a region: the outer ones, if most."""
    blocks = []
    for shape, nodes in body.cells:
        if shape.faces:
            size = len(shape.faces[0])
            found = nodes[region[nodes].sum(axis=1) >= size][:, shape.faces].reshape(-1, size)
            found = found[region[found].all(axis=1)]
            _, rows, owners = np.unique(
                np.sort(found), axis=0, return_index=True, return_counts=True
            )
            outer = rows[owners == 1]
            kept = outer if 2 * len(outer) > len(rows) else rows
            if len(kept):
                blocks.append(Block(TRIANGLE if size == 3 else QUADRILATERAL, found[kept]))
    return blocks


def fills(cells: list[Array], region: Array) -> bool:
    """Whether most of a region's nodes are in cells that lie wholly in it, unlike a boundary's."""
    present, covered = np.zeros_like(region), np.zeros_like(region)
    for nodes in cells:
        present[nodes] = True
        covered[nodes[region[nodes].all(axis=1)]] = True
    return bool(2 * covered.sum() > (region & present).sum())


def _section(block: Block, height: Array, plane: Array) -> Array:
    """Triangles × 3 × 2: each corner is on an edge between two nodes, or on one node, named twice.

    A cell's section is the polygon of its edges' crossings, so neighbours meet with no gap.
    """
    side = np.sign(height).astype(np.int8)
    sides = side[block.nodes]
    cells = block.nodes[sides.min(axis=1) < sides.max(axis=1)]
    ends = np.sort(cells[:, block.shape.edges])
    crosses = side[ends[..., 0]] != side[ends[..., 1]]
    for end in (0, 1):
        on_plane = side[ends[..., end]] == 0
        ends[on_plane] = ends[on_plane][:, [end]]
    counts = crosses.sum(axis=1)
    triangles = [np.empty((0, 3, 2), int)]
    for count in np.unique(counts[counts >= 3]):
        polygons = ends[counts == count][crosses[counts == count]].reshape(-1, count, 2)
        first, second = polygons[..., 0], polygons[..., 1]
        share = _share(height, first, second)[..., None]
        points = (1 - share) * plane[first] + share * plane[second]
        spokes = points - points.mean(axis=1, keepdims=True)
        order = np.arctan2(spokes[..., 1], spokes[..., 0]).argsort(axis=1)
        triangles.append(_fan(np.take_along_axis(polygons, order[..., None], axis=1)))
    return np.vstack(triangles)


def _share(height: Array, first: Array, second: Array) -> Array:
    """How far from the first node to the second the height is zero."""
    return height[first] / np.where(first == second, 1, height[first] - height[second])


def _fan(polygons: Array) -> Array:
    return np.vstack([polygons[:, [0, k, k + 1]] for k in range(1, polygons.shape[1] - 1)])


def _nodes(body: Body, nodes: Array) -> Sheet:
    return _sheet(body, np.empty((0, 3), int), nodes, nodes, np.zeros(len(nodes)))


def _sheet(body: Body, triangles: Array, first: Array, second: Array, share: Array) -> Sheet:
    rows = np.tile(np.arange(len(first)), 2)
    entries = np.concatenate([1 - share, share]), (rows, np.concatenate([first, second]))
    weights = csr_array(entries, (len(first), len(body.points)))
    return Sheet(weights @ body.points, triangles, weights)
