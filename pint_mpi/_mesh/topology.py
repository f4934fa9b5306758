"""Which facets are outer ones, and which cells are the same, by sorting one number for each.

Every node is given a random integer position (x, y). A facet's key is its signed area there, by
the shoelace formula modulo 2⁶⁴: the same from whichever corner it is listed, and negated when it
is seen from its other side. Among ten million facets, two share a key with odds of about 10⁻⁵, and
the mesh is then refused as overlapping.
"""

import numpy as np

from .._errors import InputError
from .._types import Array
from .cells import Cells
from .shapes import MOST_SIDES, Block


class Keys:
    def __init__(self, node_count: int) -> None:
        draws = np.random.default_rng(0).bit_generator.random_raw((2, node_count))
        self.x, self.y = draws.view(np.int64)

    def of_elements(self, block: Block) -> Array:
        """Equal for elements on the same corners."""
        corners = block.rows[:, : block.shape.linear.size]
        return np.concatenate([self.x[some].sum(axis=1) for some in np.array_split(corners, 16)])

    def of_facets(self, block: Block) -> Array:
        corners = block.rows[:, : block.shape.linear.size].T
        return _areas(self.x[corners], self.y[corners], block.shape.outline.edges)

    def of_sides(self, block: Block) -> Array:
        """(elements, sides)."""
        edges, sides = block.shape.facet.outline.edges, block.shape.outline.sides
        keys = np.empty((len(block.rows), len(sides)), np.int64)
        start = 0
        for shape, rows in block.chunks():
            corners = np.ascontiguousarray(rows[:, : shape.linear.size].T)
            x, y = self.x.take(corners), self.y.take(corners)
            for number, side in enumerate(sides):
                around = [(side[a], side[b]) for a, b in edges]
                keys[start : start + len(rows), number] = _areas(x, y, around)
            start += len(rows)
        return keys


def _areas(x: Array, y: Array, edges: list) -> Array:
    return np.sum([x[a] * y[b] - x[b] * y[a] for a, b in edges], axis=0)


class Facets:
    """The sides of all elements, sorted by key. `signs` are the elements' orientations."""

    def __init__(self, whole: Cells, signs: Array, keys: Keys) -> None:
        self.whole, self.keys = whole, keys
        codes, ids, start = [], [], 0
        for block in whole.body_blocks:
            some = keys.of_sides(block)
            some *= signs[start : start + len(some), None]
            codes.append(_coded(some.ravel()))
            elements = np.arange(start, start + len(some), dtype=np.uint32)
            sides = np.arange(some.shape[1], dtype=np.uint32)
            ids.append((MOST_SIDES * elements[:, None] + sides).ravel())
            start += len(some)
        self.codes = codes[0] if len(codes) == 1 else np.concatenate(codes)
        self.ids = np.concatenate(ids)[np.argsort(self.codes)]
        self.codes.sort()
        self._refuse_overlaps()
        self.codes >>= 1
        self.shared = np.append(self.codes[:-1] == self.codes[1:], False)  # with the next one

    def _refuse_overlaps(self) -> None:
        overlapping = self.ids[:-1][self.codes[:-1] == self.codes[1:]]
        if len(overlapping):
            raise InputError(
                f"two elements lie on the same side of the facet at "
                f"{self._cells(overlapping).place()}, so the mesh is tangled or covers a part of "
                "the body twice; mesh that part again"
            )

    def outer(self) -> Cells:
        return self._cells(self.ids[~self.shared & ~np.roll(self.shared, 1)])

    def find(self, block: Block) -> Array:
        """The number of each facet, or −1 where it is no element's side."""
        wanted = _coded(self.keys.of_facets(block)) >> 1
        first = np.searchsorted(self.codes, wanted).clip(max=len(self.codes) - 1)
        ids = np.minimum(self.ids[first], self.ids[first + self.shared[first]])
        return np.where(self.codes[first] == wanted, ids.astype(np.int64), -1)

    def _cells(self, ids: Array) -> Cells:
        ids = np.sort(ids).astype(np.int64)
        return Cells(self.whole.body_nodes, self.whole.body_blocks, ids, are_facets=True)


def _coded(keys: Array) -> Array:
    """In place: the size, with the sign as the last bit, so a facet's two sides sort together."""
    negative = keys < 0
    codes = np.abs(keys, out=keys).view(np.uint64)
    codes <<= 1
    codes |= negative
    return codes


def pieces(whole: Cells) -> Array:
    """For each node, the number of the connected piece that it belongs to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = len(whole.body_nodes)
    labels = np.arange(size, dtype=np.int32)
    for _, rows in whole.body_blocks:
        for column in rows.T[1:]:
            first, other = labels[rows[:, 0]], labels[column]
            apart = first != other
            links = coo_array((apart[apart], (first[apart], other[apart])), (size, size))
            labels = connected_components(links, directed=False)[1][labels]
    return labels
