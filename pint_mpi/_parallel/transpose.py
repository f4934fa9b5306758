"""All-to-all exchanges between slabs of rows and slabs of columns."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array
from .exchanges import ByCopies, ByMessages
from .shared import shared_array
from .slabs import Slabs, chunks
from .team import Team

# One exchange brings a rank this much, or more where its messages would otherwise be small. The
# bound keeps the buffers small and every count far below 2³¹.
ROUND_BYTES = 2**24
MESSAGE_BYTES = 2**15
LEAST_SHARED_BYTES = 2**18  # of a buffer; less goes as quickly by messages
PAGE_BYTES = 2**12  # with less of each row than this, a rank would hold far more than its share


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
    Every method is collective, but building one is not.
    """

    def __init__(self, team: Team, rows: int, panels: list[Panel], dtype: type = float) -> None:
        self.team, self.slabs, self.dtype = team, Slabs(rows, team.size), dtype
        self.own, self.columns = self.slabs.of(team.rank), panels[-1].columns.stop
        self.foreign = rows - self.slabs.count(team.rank)
        self.widest = math.ceil(panels[0].columns.stop / team.size)  # of all the shares
        self.entry_bytes = np.dtype(dtype).itemsize
        self.whole: Array | None = None  # every rank's `resident` slab, in shared memory

    def _shared(self, *shape: int) -> Array | None:
        is_large = self.slabs.total * self.widest * self.entry_bytes >= LEAST_SHARED_BYTES
        return (
            shared_array(self.team, shape, self.dtype) if is_large and self.team.size > 1 else None
        )

    @cached_property
    def exchange(self) -> ByCopies | ByMessages:
        buffers = self._shared(self.team.size, self.slabs.total * self.widest)
        if buffers is not None:
            return ByCopies(self.team, self.slabs, buffers)
        return ByMessages(self.team, self.slabs, np.empty(self.foreign * self.widest, self.dtype))

    @cached_property
    def resident(self) -> Array:
        """A slab that need not move at all, if the ranks can reach each other's."""
        if self.widest * self.entry_bytes >= PAGE_BYTES:
            self.whole = self._shared(self.slabs.total, self.columns)
        if self.whole is None:
            return np.empty((self.slabs.count(self.team.rank), self.columns), self.dtype)
        self.whole[self.own] = 0  # so that its pages lie beside this rank's core
        return self.whole[self.own]

    def free(self) -> None:
        """Give up the buffer and the resident slab, until they are next needed."""
        self.whole = None
        vars(self).pop("exchange", None)
        vars(self).pop("resident", None)

    def _stays(self, slab: Array) -> bool:
        return self.whole is not None and slab is self.resident

    def pieces(self, slab: Array, panel: Panel) -> list[Piece]:
        """Where `fetch` puts this rank's share, and where `deliver` takes it from."""
        if self.whole is not None and self._stays(slab):
            with self.team.clock("transpose"):
                self.team.comm.Barrier()
            return [Piece(slice(0, self.slabs.total), self.whole[:, panel.own])]
        width = panel.own.stop - panel.own.start
        foreign = self.exchange.buffer[: self.foreign * width].reshape(self.foreign, width)
        pieces = (
            Piece(slice(0, self.own.start), foreign[: self.own.start]),
            Piece(self.own, slab[:, panel.own]),
            Piece(slice(self.own.stop, self.slabs.total), foreign[self.own.start :]),
        )
        return [piece for piece in pieces if len(piece.values)]

    def fetch(self, slab: Array, panel: Panel) -> list[Piece]:
        """From slabs of rows to this rank's share of the panel."""
        self._move(slab, panel, inward=True)
        return self.pieces(slab, panel)

    def deliver(self, slab: Array, panel: Panel) -> None:
        """From the `pieces` of the panel back to slabs of rows."""
        self._move(slab, panel, inward=False)

    def _move(self, slab: Array, panel: Panel, inward: bool) -> None:
        if self.team.size == 1:
            return
        with self.team.clock("transpose"):
            if not self._stays(slab):
                self.exchange(slab, panel.columns, inward)
            elif not inward:
                self.team.comm.Barrier()
        self._count_traffic(panel, inward)

    def _count_traffic(self, panel: Panel, inward: bool) -> None:
        """What a network would carry, even where the memory is shared."""
        rank, shares = (
            self.team.rank,
            Slabs(panel.columns.stop - panel.columns.start, self.team.size),
        )
        own, theirs = (self.slabs, shares) if inward else (shares, self.slabs)
        if own.count(rank):
            peers = min(theirs.total, self.team.size) - (theirs.count(rank) > 0)
            entries = own.count(rank) * (theirs.total - theirs.count(rank))
            self.team.traffic.update(messages=peers, bytes=entries * self.entry_bytes)
