"""The two ways in which a transpose moves entries: by messages, or through shared memory.

Each is called with a slab's `columns`, and moves every other rank's share of them `inward`, to that
rank's `buffer`, or back. A buffer has the other ranks' rows of its own share. Calls are collective.
"""

import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._types import Array
from .slabs import Slabs
from .team import MPI, Team


class ByMessages:
    def __init__(self, team: Team, rows: Slabs, buffer: Array) -> None:
        self.team, self.rows, self.buffer = team, rows, buffer
        self.entry = MPI.Datatype.fromcode(buffer.dtype.char)
        self.messages: dict[tuple[int, int], tuple[tuple, tuple]] = {}
        self.types: list[MPI.Datatype] = []
        weakref.finalize(self, free_types, self.types)

    def describe(self, width: int, stride: int) -> tuple[tuple, tuple]:
        """Counts, byte offsets and types for a panel, on the slab's side and on the buffer's."""
        rank, ranks = self.team.rank, range(self.team.size)
        shares, size = Slabs(width, self.team.size), self.buffer.itemsize
        height, own = self.rows.count(rank), shares.count(rank)
        blocks = {
            count: self.entry.Create_hvector(height, count, stride * size).Commit()
            for count in {shares.count(peer) for peer in ranks}
        }
        self.types.extend(blocks.values())
        slab_side = (
            [int(peer != rank and height * shares.count(peer) > 0) for peer in ranks],
            [shares.start(peer) * size for peer in ranks],
            [blocks[shares.count(peer)] for peer in ranks],
        )
        counts = [0 if peer == rank else self.rows.count(peer) * own for peer in ranks]
        offsets = (np.cumsum(counts) - counts) * size
        return slab_side, (counts, offsets.tolist(), [self.entry] * len(ranks))

    def __call__(self, slab: Array, columns: slice, inward: bool) -> None:
        if not slab.flags.c_contiguous:
            raise ValueError("a slab must be C-contiguous")
        shape = columns.stop - columns.start, slab.shape[1]
        if shape not in self.messages:
            self.messages[shape] = self.describe(*shape)
        slab_side, buffer_side = self.messages[shape]
        ends: list[Any] = [
            (np.ravel(slab)[columns.start :], *slab_side),
            (self.buffer, *buffer_side),
        ]
        source, target = ends if inward else ends[::-1]
        self.team.comm.Alltoallw(source, target)


def free_types(types: Iterable[MPI.Datatype]) -> None:
    for kind in types:
        kind.free()


class ByCopies:
    """`buffers` are shared, and have a row for each rank. An entry is copied once, where MPI would
    pack it, send it and unpack it."""

    def __init__(self, team: Team, rows: Slabs, buffers: Array) -> None:
        self.team, self.rows, self.buffers, self.buffer = team, rows, buffers, buffers[team.rank]

    def __call__(self, slab: Array, columns: slice, inward: bool) -> None:
        rank, panel = self.team.rank, slab[:, columns]
        shares = Slabs(panel.shape[1], self.team.size)
        self.team.comm.Barrier()
        for peer in (*range(rank + 1, self.team.size), *range(rank)):
            here = panel[:, shares.of(peer)]
            first_row = self.rows.start(rank) - (self.rows.count(peer) if peer < rank else 0)
            there = self.buffers[peer, first_row * here.shape[1] :][: here.size].reshape(here.shape)
            if inward:
                there[:] = here
            else:
                here[:] = there
        self.team.comm.Barrier()
