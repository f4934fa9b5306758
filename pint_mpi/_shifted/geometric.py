"""Geometric coarsening, which is the same however space is divided."""

from math import prod

import numpy as np

from .._parallel.parts import Parts
from .._types import Array, Sparse
from .coarsening import Interpolation


class Geometric:
    """Keeps every other node of a box of any shape, along the axes that are strongly coupled.

    The weights come from the operator, summed across the other axes, so they follow a varying
    diffusion, uneven coarse cells and every kind of boundary.
    """

    def __init__(self, box: tuple[int, ...]) -> None:
        self.box = list(box)

    def operators(self, mass: Sparse, stiffness: Sparse, p: Interpolation) -> tuple[Sparse, Sparse]:
        return p.lumped(mass), self.coarse_stiffness

    def interpolation(self, stiffness: Sparse, parts: Parts) -> Interpolation | None:
        longer = [axis for axis, length in enumerate(self.box) if length > 1]
        rows = stiffness[parts.own]
        ties = [np.sum(self._couplings(rows, parts.own, axis)) for axis in longer]
        strengths = parts.total(np.array(ties, float))
        whole = None
        for axis, strength in zip(longer, strengths, strict=True):
            # The margin keeps round-off from deciding a tie, and so from depending on the parts.
            if strength >= 0.499999 * strengths.max():
                step = self._halve(stiffness, whole.coarse if whole else parts, axis)
                stiffness = step.galerkin(stiffness)
                whole = (
                    Interpolation(step.after(whole.matrix), parts, step.coarse) if whole else step
                )
        self.coarse_stiffness = stiffness
        return whole

    def _positions(self, nodes: Array, axis: int) -> Array:
        return nodes // prod(self.box[axis + 1 :]) % self.box[axis]

    def _couplings(self, rows: Sparse, nodes: Array, axis: int) -> tuple[Array, Array]:
        """How strongly each of the nodes, whose rows those are, is tied to the layers below and
        above it."""
        row = np.repeat(np.arange(len(nodes)), np.diff(rows.indptr))
        step = self._positions(rows.indices, axis) - self._positions(nodes, axis)[row]
        sums = np.bincount(3 * row + np.sign(step) + 1, -rows.data, 3 * len(nodes))
        below, _, above = np.maximum(sums.reshape(-1, 3).T, 0)
        return below, above

    def _halve(self, stiffness: Sparse, parts: Parts, axis: int) -> Interpolation:
        from scipy.sparse import csr_array

        nodes, length, stride = parts.own, self.box[axis], prod(self.box[axis + 1 :])
        rows, position = stiffness[nodes], self._positions(nodes, axis)
        below, above = self._couplings(rows, nodes, axis)
        kept = position % 2 == 1
        # A row's sum is its tie to a Dirichlet face, which counts at the ends of this axis only.
        at_end = (position == 0) | (position == length - 1)
        total = below + above + at_end * np.maximum(rows.sum(axis=1), 0)
        total[total == 0] = 1
        entries = [(nodes[kept], nodes[kept], np.ones(kept.sum()))]
        for coupling, offset in ((below, -stride), (above, stride)):
            tied = ~kept & (coupling > 0)
            entries.append((nodes[tied], nodes[tied] + offset, (coupling / total)[tied]))
        row, source, weight = map(np.concatenate, zip(*entries, strict=True))
        outer, layer, inner = np.unravel_index(
            source, (parts.size // length // stride, length, stride)
        )
        column = (outer * (length // 2) + layer // 2) * stride + inner
        coarse = Parts(parts.team, parts.owners.reshape(-1, length, stride)[:, 1::2].ravel())
        self.box[axis] //= 2
        indices = row.astype(np.int32), column.astype(np.int32)
        return Interpolation(csr_array((weight, indices), (parts.size, coarse.size)), parts, coarse)
