"""The ranks as a grid, P_t × P_x, and the way from whole rows to the parts of space and back."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .._types import Array
from .parts import Parts
from .slabs import Slabs, chunks
from .team import Team
from .timeline import Timeline

ROUND_ENTRIES = 2**18  # that a rank sends at once in `on_parts`, or one row


class Division:
    """Rank t P_x + x has slab t of part x. `time_team` shares a part, and `parts.team` a slab.

    `owners` has each unknown's part. All is collective, unless there is only one part; the arrays
    then pass through as they are.
    """

    def __init__(self, team: Team, space_ranks: int, owners: Array) -> None:
        self.team, self.space_ranks = team, space_ranks
        if space_ranks == 1:
            self.time_team, self.parts = team, Parts.whole(len(owners))
            return
        self.time_team, space_team = team.grid(space_ranks)
        self.parts = Parts(space_team, owners)
        ends = np.cumsum(np.bincount(owners, minlength=space_ranks))
        self.members = np.split(np.argsort(owners, kind="stable").astype(np.intc), ends[:-1])

    def timeline(self, steps: int) -> Timeline:
        """That of this rank's part."""
        return Timeline(self.time_team, steps)

    def to_parts(self, rows: Array, steps: int) -> Array:
        """From a time slab of whole rows to this rank's steps of its part."""
        return self._regrouping(steps).to_parts(rows) if self.parts.is_divided else rows

    def to_rows(self, slab: Array, steps: int, out: Array | None = None) -> Array:
        """The way back. With one part, any `out` must be the slab itself."""
        if not self.parts.is_divided:
            return slab
        if out is None:
            out = np.empty((Timeline(self.team, steps).count, self.parts.size))
        return self._regrouping(steps).to_rows(slab, out)

    def on_parts(self, function: Callable[[Array], Array], rows: Array, out: Array) -> Array:
        """Apply a function of a part's columns to any number of whole rows, even none.

        This is collective only among the parts. `out` may be `rows`.
        """
        team = self.parts.team
        counts = team.comm.allgather(len(rows))
        for some in chunks(max(counts), ROUND_ENTRIES // self.parts.size):
            ends = np.cumsum([0] + [len(range(count)[some]) for count in counts]).tolist()
            whole = [range(*pair) for pair in pairwise(ends)]
            regrouping = Regrouping(team, self.members, whole, [range(ends[-1])] * team.size)
            regrouping.to_rows(function(regrouping.to_parts(rows[some])), out[some])
        return out

    def _regrouping(self, steps: int) -> "Regrouping":
        whole, divided = Slabs(steps, self.team.size), Slabs(steps, self.time_team.size)
        ranks, every = range(self.team.size), range(steps)
        return Regrouping(
            self.team,
            self.members * self.time_team.size,
            [every[whole.of(rank)] for rank in ranks],
            [every[divided.of(rank // self.space_ranks)] for rank in ranks],
        )


class Regrouping:
    """One all-to-all between two layouts. In the first, rank k has the rows `whole[k]`. In the
    second, it has the columns `columns[k]` of the rows `divided[k]`."""

    def __init__(
        self, team: Team, columns: list[Array], whole: list[range], divided: list[range]
    ) -> None:
        self.team, self.columns = team, columns
        self.shape = len(divided[team.rank]), len(columns[team.rank])
        self.rows = [_overlap(whole[team.rank], steps) for steps in divided]
        self.row_counts = [
            (rows.stop - rows.start) * len(some)
            for rows, some in zip(self.rows, columns, strict=True)
        ]
        slab_rows = [_overlap(divided[team.rank], steps) for steps in whole]
        self.slab_counts = [(rows.stop - rows.start) * self.shape[1] for rows in slab_rows]

    def to_parts(self, rows: Array) -> Array:
        packed, slab = np.empty(sum(self.row_counts)), np.empty(self.shape)
        with self.team.clock("transpose"):
            for steps, columns, block in self._blocks(packed):
                rows[steps].take(columns, axis=1, out=block, mode="clip")
            self._exchange((packed, self.row_counts), (slab, self.slab_counts))
        return slab

    def to_rows(self, slab: Array, out: Array) -> Array:
        packed = np.empty(sum(self.row_counts))
        with self.team.clock("transpose"):
            self._exchange(
                (np.ascontiguousarray(slab), self.slab_counts), (packed, self.row_counts)
            )
            for steps, columns, block in self._blocks(packed):
                out[steps, columns] = block
        return out

    def _blocks(self, packed: Array) -> list[tuple[slice, Array, Array]]:
        """What this rank's rows hold for each peer, and its place in the message."""
        blocks = np.split(packed, np.cumsum(self.row_counts)[:-1])
        return [
            (steps, columns, block.reshape(-1, len(columns)))
            for steps, columns, block in zip(self.rows, self.columns, blocks, strict=True)
            if block.size
        ]

    def _exchange(self, sent: tuple[Array, list[int]], received: tuple[Array, list[int]]) -> None:
        self.team.comm.Alltoallv(sent, received)
        others = np.delete(sent[1], self.team.rank)
        self.team.traffic.update(
            messages=int(np.count_nonzero(others)), bytes=8 * int(others.sum())
        )


def _overlap(held: range, wanted: range) -> slice:
    """Where the wanted rows are among those held."""
    first = max(held.start, wanted.start)
    stop = max(min(held.stop, wanted.stop), first)
    return slice(first - held.start, stop - held.start)
