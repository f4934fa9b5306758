"""Space in parts, one for each rank of a team, and sparse matrices that are divided alike.

A divided matrix keeps its whole shape and numbering, but has entries only in the rank's own rows.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from .._types import Array, Sparse
from .team import MPI, Team


class Parts:
    """`owners` has each unknown's rank, and `own` lists this rank's. Every method is collective."""

    def __init__(self, team: Team, owners: Array) -> None:
        self.team, self.owners, self.size = team, owners, len(owners)
        self.own = np.flatnonzero(owners == team.rank)
        self.is_divided = team.size > 1

    @classmethod
    def whole(cls, size: int) -> "Parts":
        """All of them on this rank alone."""
        return cls(Team(MPI.COMM_SELF), np.zeros(size, np.int32))

    def ghosts(self, *matrices: Sparse) -> Array:
        """The others' unknowns among the matrices' columns, sorted by owner. Not collective."""
        if not self.is_divided:
            return np.empty(0, np.int32)
        columns = np.concatenate([matrix.indices for matrix in matrices])
        ghosts = np.unique(columns[self.owners[columns] != self.team.rank])
        return ghosts[np.argsort(self.owners[ghosts], kind="stable")]

    def requests(self, ghosts: Array) -> list[Array]:
        """The unknowns that each rank wants of this one, when this one wants those."""
        return self.team.comm.alltoall(self._by_owner(ghosts))

    def _by_owner(self, unknowns: Array) -> list[Array]:
        owners = self.owners[unknowns]
        ends = np.cumsum(np.bincount(owners, minlength=self.team.size))
        return np.split(unknowns[np.argsort(owners, kind="stable")], ends[:-1])

    def with_neighbours(self, matrix: Sparse, user: Sparse) -> Sparse:
        """A divided matrix, with the further rows that the product `user` @ matrix needs."""
        if not self.is_divided:
            return matrix
        sent = _entries(matrix, self.requests(self.ghosts(user)))
        return matrix + _summed(self.team.comm.alltoall(sent), matrix.shape)

    def assemble(self, partial: Sparse) -> Sparse:
        """The sum of every rank's `partial` matrix, divided."""
        if not self.is_divided:
            return partial
        rows = np.flatnonzero(np.diff(partial.indptr))
        sent = _entries(partial, self._by_owner(rows))
        return _summed(self.team.comm.alltoall(sent), partial.shape)

    def gather(self, matrix: Sparse) -> Sparse:
        """A divided matrix, whole on every rank."""
        if not self.is_divided:
            return matrix
        return _summed(self.team.comm.allgather(_entries(matrix, [self.own])[0]), matrix.shape)

    def total(self, vector: Array) -> Array:
        """The sum of every rank's vector."""
        return self.team.reduce_array(vector) if self.is_divided else vector

    def diagonal(self, values: Array) -> Sparse:
        """The divided matrix with that diagonal. Not collective."""
        return _summed([(self.own, self.own, values[self.own])], (self.size, self.size))


def _entries(matrix: Sparse, groups: list[Array]) -> list[tuple[Array, Array, Array] | None]:
    """For each group of rows, the rows, columns and values of its entries, or None."""
    every = np.concatenate(groups).astype(np.int32)
    chosen = matrix[every]
    rows = np.repeat(every, np.diff(chosen.indptr))
    ends = chosen.indptr[np.cumsum([0, *map(len, groups)])].tolist()
    return [
        (rows[first:end], chosen.indices[first:end], chosen.data[first:end])
        if end > first
        else None
        for first, end in pairwise(ends)
    ]


def _summed(pieces: list[Any], shape: tuple[int, int]) -> Sparse:
    from scipy.sparse import csr_array

    present = [piece for piece in pieces if piece is not None]
    if not present:
        return csr_array(shape)
    rows, columns, values = map(np.concatenate, zip(*present, strict=True))
    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)
