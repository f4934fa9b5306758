"""All-to-all exchanges between slabs of rows and slabs of columns."""

import weakref
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .slabs import Slabs, chunks
from .team import MPI, Team

# One exchange brings a rank this much, or more where its messages would otherwise be small. The
# bound keeps the buffers small and every count far below 2³¹.
ROUND_BYTES = 2**24
MESSAGE_BYTES = 2**15


def panel_width(rows: int, ranks: int) -> int:
    """The most columns that one rank takes in one exchange of real rows."""
    return max(1, max(ROUND_BYTES, MESSAGE_BYTES * ranks) // (8 * rows))


class Panel(NamedTuple):
    """The columns of one exchange, and this rank's share of them."""

    columns: slice
    own: slice


def cut_into_panels(team: Team, rows: int, columns: int) -> list[Panel]:
    panels = []
    for panel in chunks(columns, team.size * panel_width(rows, team.size)) or [slice(0, 0)]:
        own = Slabs(panel.stop - panel.start, team.size).of(team.rank)
        panels.append(Panel(panel, slice(panel.start + own.start, panel.start + own.stop)))
    return panels


class Piece(NamedTuple):
    """Some rows of this rank's share of a panel."""

    rows: slice
    values: Array


class Transpose:
    """Gives each rank all `rows` of its share of a panel, and takes them back.

    The share comes in up to three pieces, because the rank's own rows stay where they are in its
    slab. The other pieces live in one buffer, until the next call. Slabs are C-contiguous.
    """

    def __init__(self, team: Team, rows: int, panels: list[Panel], dtype: type = float) -> None:
        self.team, self.slabs = team, Slabs(rows, team.size)
        self.own = self.slabs.of(team.rank)
        self.foreign = rows - self.slabs.count(team.rank)
        widest = max(panel.own.stop - panel.own.start for panel in panels)
        self.buffer: Array = np.empty(self.foreign * widest, dtype)
        self.entry = MPI.Datatype.fromcode(self.buffer.dtype.char)
        types: list[MPI.Datatype] = []
        weakref.finalize(self, free_types, types)
        widths = {panel.columns.stop - panel.columns.start for panel in panels}
        self.messages = {w: self._describe(w, panels[-1].columns.stop, types) for w in widths}

    def _describe(self, width: int, stride: int, types: list[MPI.Datatype]) -> tuple[tuple, tuple]:
        """Counts, byte offsets and types for a panel, on the slab's side and on the buffer's."""
        rank, ranks = self.team.rank, range(self.team.size)
        shares, size = Slabs(width, self.team.size), self.buffer.itemsize
        height, own = self.slabs.count(rank), shares.count(rank)
        blocks = {
            count: self.entry.Create_hvector(height, count, stride * size).Commit()
            for count in {shares.count(peer) for peer in ranks}
        }
        types.extend(blocks.values())
        slab_side = (
            [int(peer != rank and height * shares.count(peer) > 0) for peer in ranks],
            [shares.start(peer) * size for peer in ranks],
            [blocks[shares.count(peer)] for peer in ranks],
        )
        counts = [0 if peer == rank else self.slabs.count(peer) * own for peer in ranks]
        offsets = (np.cumsum(counts) - counts) * size
        return slab_side, (counts, offsets.tolist(), [self.entry] * len(ranks))

    def pieces(self, slab: Array, panel: Panel) -> list[Piece]:
        """Where `fetch` puts this rank's share, and where `deliver` takes it from."""
        width = panel.own.stop - panel.own.start
        foreign = self.buffer[: self.foreign * width].reshape(self.foreign, width)
        pieces = (
            Piece(slice(0, self.own.start), foreign[: self.own.start]),
            Piece(self.own, slab[:, panel.own]),
            Piece(slice(self.own.stop, self.slabs.total), foreign[self.own.start :]),
        )
        return [piece for piece in pieces if len(piece.values)]

    def fetch(self, slab: Array, panel: Panel) -> list[Piece]:
        """Collective: from slabs of rows to this rank's share of the panel."""
        self._exchange(slab, panel, inward=True)
        return self.pieces(slab, panel)

    def deliver(self, slab: Array, panel: Panel) -> None:
        """Collective: from the `pieces` of the panel back to slabs of rows."""
        self._exchange(slab, panel, inward=False)

    def _exchange(self, slab: Array, panel: Panel, inward: bool) -> None:
        if self.team.size == 1:
            return
        slab_side, buffer_side = self.messages[panel.columns.stop - panel.columns.start]
        ends: list[Any] = [
            (np.ravel(slab)[panel.columns.start :], *slab_side),
            (self.buffer, *buffer_side),
        ]
        source, target = ends if inward else ends[::-1]
        if not slab.flags.c_contiguous:
            raise ValueError("a slab must be C-contiguous")
        with self.team.clock("transpose"):
            self.team.comm.Alltoallw(source, target)
        sent = [count * kind.size for count, kind in zip(source[1], source[3], strict=True)]
        self.team.traffic.update(messages=len(sent) - sent.count(0), bytes=sum(sent))


def free_types(types: Iterable[MPI.Datatype]) -> None:
    for kind in types:
        kind.free()
