"""From time slabs to all the steps of some columns, with the neighbours that a matrix needs."""

import numpy as np

from .._types import Array, Sparse
from .slabs import Slabs
from .timeline import Timeline


class Columns:
    """Gives each rank its `own` columns of `width`, and after them those that `coupling` ties them
    to. `held` lists both. `fetch` and `deliver` are collective."""

    def __init__(self, timeline: Timeline, width: int, coupling: Sparse | None = None) -> None:
        self.timeline, self.team, self.width = timeline, timeline.team, width
        order = np.arange(width)
        if coupling is not None and self.team.size > 1:
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            order = reverse_cuthill_mckee(coupling, symmetric_mode=True)  # for few neighbours
        shares = Slabs(width, self.team.size)
        self.all_own = [np.sort(order[shares.of(rank)]) for rank in range(self.team.size)]
        self.all_held = self.all_own
        if coupling is not None:
            self.all_held = [
                np.r_[own, np.setdiff1d(coupling[own].indices, own)] for own in self.all_own
            ]
        self.own, self.held = self.all_own[self.team.rank], self.all_held[self.team.rank]
        self.heights = np.array([timeline.slabs.count(rank) for rank in range(self.team.size)])

    def fetch(self, rows: Array) -> Array:
        """All the steps of the columns `held`."""
        sent = np.concatenate([rows.take(held, axis=1).ravel() for held in self.all_held])
        block = np.empty((self.timeline.steps, len(self.held)))
        self._exchange(
            (sent, [len(rows) * len(held) for held in self.all_held]),
            (block, self.heights * len(self.held)),
        )
        return block

    def deliver(self, block: Array) -> Array:
        """A time slab, from all the steps of the `own` columns, which come first in `block`."""
        height = self.timeline.count
        counts = [height * len(own) for own in self.all_own]
        received, rows = np.empty(height * self.width), np.empty((height, self.width))
        sent = np.ascontiguousarray(block[:, : len(self.own)])
        self._exchange((sent, self.heights * len(self.own)), (received, counts))
        for own, part in zip(self.all_own, np.split(received, np.cumsum(counts)[:-1]), strict=True):
            rows[:, own] = part.reshape(height, len(own))
        return rows

    def _exchange(self, sent: tuple, received: tuple) -> None:
        """Each is a buffer, and its count for every rank."""
        with self.team.clock("transpose"):
            self.team.comm.Alltoallv([sent[0], list(sent[1])], [received[0], list(received[1])])
        others = np.delete(sent[1], self.team.rank)
        self.team.traffic.update(
            messages=int(np.count_nonzero(others)), bytes=8 * int(others.sum())
        )
