"""The values that a part of space needs of its neighbours'."""

import numpy as np

from .._types import Array
from .parts import Parts
from .team import Team


class Halo:
    """For arrays with a row of `width` for each own unknown, and then for each of the `ghosts`.

    Own unknown k has row `places[k]`, or else row k. Every method is collective.
    """

    def __init__(
        self, parts: Parts, ghosts: Array, width: int, places: Array | None = None
    ) -> None:
        from scipy.sparse import csr_array

        self.team, self.own, self.ghost_count = parts.team, len(parts.own), len(ghosts)
        wanted = parts.requests(ghosts)
        sending = np.array([len(unknowns) for unknowns in wanted])
        receiving = np.bincount(parts.owners[ghosts], minlength=self.team.size)
        self.neighbours = int(np.count_nonzero(sending + receiving))
        self.sending, self.receiving = (width * sending).tolist(), (width * receiving).tolist()
        self.sent = np.searchsorted(parts.own, np.concatenate(wanted))
        if places is not None:
            self.sent = places[self.sent]
        self.buffer = np.empty((len(self.sent), width))
        self.border, targets = np.unique(self.sent, return_inverse=True)
        entries = np.ones(len(targets)), (targets, np.arange(len(targets)))
        self.summing = csr_array(entries, (len(self.border), len(targets)))

    def update(self, x: Array) -> None:
        """Fill in the ghosts' rows from their owners."""
        x.take(self.sent, axis=0, out=self.buffer, mode="clip")
        self._exchange((self.buffer, self.sending), (x[self.own :], self.receiving))

    def collect(self, b: Array) -> None:
        """Add the ghosts' rows to their owners'. This is the transpose of `update`."""
        self._exchange((b[self.own :], self.receiving), (self.buffer, self.sending))
        b[self.border] += self.summing @ self.buffer

    def ghosts(self, rows: Array) -> Array:
        """With a width of 1: the ghosts' columns of any number of rows, from the own columns."""
        sent = np.ascontiguousarray(rows[:, self.sent].T)
        received = np.empty((self.ghost_count, len(rows)))
        self._exchange(
            (sent, [len(rows) * count for count in self.sending]),
            (received, [len(rows) * count for count in self.receiving]),
        )
        return np.ascontiguousarray(received.T)

    def _exchange(self, sent: tuple, received: tuple) -> None:
        """Only neighbours have anything for each other. A neighbourhood collective would need a
        communicator for each halo, which the ranks would have to free at the same moment."""
        self.team.comm.Alltoallv(sent, received)
        self.team.traffic["messages"] += self.neighbours
        self.team.traffic["bytes"] += sent[0].nbytes


class NoHalo:
    """For a level that this rank has whole. Any `team` is that of the divided level above it."""

    def __init__(self, team: Team | None = None) -> None:
        self.team = team

    def update(self, x: Array) -> None:
        pass

    def collect(self, b: Array) -> None:
        if self.team:
            self.team.reduce_array(b)
