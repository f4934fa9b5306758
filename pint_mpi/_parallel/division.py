"""The ranks as a grid, P_t × P_x, for steps (a), (b) and (c)."""

import weakref

import numpy as np

from .._types import Array
from .parts import Parts
from .slabs import Slabs
from .team import MPI, Team
from .transpose import free_types


class Division:
    """Rank t P_x + x has slab t of part x. `time_team` shares a part, and `parts.team` a slab.

    `owners` has each unknown's part. Building one is collective, unless there is only one part.
    """

    def __init__(self, team: Team, space_ranks: int, owners: Array) -> None:
        self.team, self.space_ranks = team, space_ranks
        self.time_team, self.parts = team, Parts.whole(len(owners))
        if space_ranks > 1:
            slab, part = divmod(team.rank, space_ranks)
            self.time_team, self.parts = team.split(part), Parts(team.split(slab), owners)


class Regrouping:
    """Collective: between time slabs of whole rows and `slab`, some steps of this rank's part."""

    def __init__(self, division: Division, steps: int) -> None:
        self.team, parts, count = division.team, division.parts, division.space_ranks
        whole, divided = Slabs(steps, self.team.size), Slabs(steps, division.time_team.size)
        mine, shared = whole.of(self.team.rank), divided.of(division.time_team.rank)
        self.order = np.argsort(parts.owners, kind="stable")
        self.inverse = np.empty_like(self.order)
        self.inverse[self.order] = np.arange(parts.size)
        self.sorted = np.empty((mine.stop - mine.start, parts.size))
        self.slab = np.empty((shared.stop - shared.start, len(parts.own)))
        ends = np.r_[0, np.cumsum(np.bincount(parts.owners, minlength=count))].tolist()
        sorted_blocks, slab_blocks = [], []
        for peer in range(self.team.size):
            slab, part = divmod(peer, count)
            columns = slice(ends[part], ends[part + 1])
            sorted_blocks.append(_block(self.sorted, mine, divided.of(slab), columns))
            slab_blocks.append(_block(self.slab, shared, whole.of(peer), slice(0, len(parts.own))))
        weakref.finalize(self, free_types, [b for b in sorted_blocks + slab_blocks if b])
        self.sides = _message(self.sorted, sorted_blocks), _message(self.slab, slab_blocks)

    def to_parts(self, rows: Array) -> Array:
        with self.team.clock("transpose"):
            rows.take(self.order, axis=1, out=self.sorted, mode="clip")
            self._exchange(*self.sides)
        return self.slab

    def to_rows(self, rows: Array) -> None:
        with self.team.clock("transpose"):
            self._exchange(*reversed(self.sides))
            self.sorted.take(self.inverse, axis=1, out=rows, mode="clip")

    def _exchange(self, source: tuple, target: tuple) -> None:
        self.team.comm.Alltoallw(source, target)
        sent = [count * kind.size for count, kind in zip(source[1], source[3], strict=True)]
        del sent[self.team.rank]
        self.team.traffic.update(messages=len(sent) - sent.count(0), bytes=sum(sent))


def _block(array: Array, held: slice, wanted: slice, columns: slice) -> MPI.Datatype | None:
    """Those columns of the `wanted` steps, in an array that has the steps `held`."""
    first, stop = max(held.start, wanted.start), min(held.stop, wanted.stop)
    if first >= stop or columns.start == columns.stop:
        return None
    shape, corner = (
        (stop - first, columns.stop - columns.start),
        (first - held.start, columns.start),
    )
    return MPI.DOUBLE.Create_subarray(array.shape, shape, corner).Commit()


def _message(array: Array, blocks: list[MPI.Datatype | None]) -> tuple:
    counts = [int(block is not None) for block in blocks]
    return array, counts, [0] * len(blocks), [block or MPI.DOUBLE for block in blocks]
