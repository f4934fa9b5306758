"""The ranks that solve one problem: their reductions, and their agreement on errors."""

import copy
import os
import pickle
import platform
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np

from .._clock import Clock
from .._errors import InputError
from .._types import Array
from .slabs import chunks
from .terminal import leave_srun_terminal

leave_srun_terminal()  # before MPI starts
try:
    from mpi4py import MPI
except (ImportError, RuntimeError) as missing:
    raise InputError(
        "no MPI library could be loaded. On a cluster, load the site's MPI module; on a laptop, "
        f"run `pip install mpich`. ({str(missing).splitlines()[0]})"
    ) from None

PIECE_ENTRIES = 2**20
_PRIVATE_COPY = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, private: private.Free())


def _free_grids(comm: MPI.Comm, key: int, grids: dict[int, tuple[MPI.Comm, MPI.Comm]]) -> None:
    for column, row in grids.values():
        column.Free()
        row.Free()


_GRIDS = MPI.Comm.Create_keyval(delete_fn=_free_grids)


class Team:
    """A communicator with timers and traffic counts. Every method is collective."""

    def __init__(self, comm: MPI.Intracomm | None = None) -> None:
        comm = MPI.COMM_WORLD if comm is None else comm
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise InputError(f"comm must be an mpi4py communicator that holds this rank: {comm!r}")
        # One copy for the life of the user's communicator keeps our messages apart from theirs.
        private: Any = comm.Get_attr(_PRIVATE_COPY)
        if private is None:
            private = comm.Dup()
            comm.Set_attr(_PRIVATE_COPY, private)
        self.comm: MPI.Intracomm = private
        self.rank, self.size = comm.rank, comm.size
        self.clock = Clock()
        self.traffic: Counter[str] = Counter()  # this rank's reductions, messages and bytes sent

    def grid(self, columns: int) -> tuple["Team", "Team"]:
        """This rank's column and its row, if the ranks stand in rows of that many. They share this
        team's timers and counts.

        Freeing a communicator is collective, so it cannot be left to the garbage collector. These
        last as long as this team's own.
        """
        grids: Any = self.comm.Get_attr(_GRIDS)
        if grids is None:
            self.comm.Set_attr(_GRIDS, grids := {})
        if columns not in grids:
            row, column = divmod(self.rank, columns)
            grids[columns] = self.comm.Split(column), self.comm.Split(row)
        teams = copy.copy(self), copy.copy(self)
        for team, comm in zip(teams, grids[columns], strict=True):
            team.comm, team.rank, team.size = comm, comm.rank, comm.size
        return teams

    def sum(self, *values: float) -> list[float]:
        return self._reduce(values, MPI.SUM)

    def max(self, *values: float) -> list[float]:
        return self._reduce(values, MPI.MAX)

    def min(self, *values: float) -> list[float]:
        return self._reduce(values, MPI.MIN)

    def _reduce(self, values: Any, operation: MPI.Op) -> list[float]:
        return self.reduce_array(np.array(values, float), operation).tolist()

    def reduce_array(self, array: Any, operation: MPI.Op = MPI.SUM) -> Any:
        """Reduce a contiguous array in place."""
        with self.clock("reduction"):
            self.comm.Allreduce(MPI.IN_PLACE, array, operation)
        self.traffic["reductions"] += 1
        return array

    def share(self, value: Any, root: int = 0) -> Any:
        """One rank's value, on every rank."""
        return self.comm.bcast(value, root)

    def on_first(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """What the action returns or raises on rank 0, on every rank."""
        result = None
        with self.agreed():
            if self.rank == 0:
                result = action(*arguments)
        return self.share(result)

    def gather_in_pieces(self, rows: Array) -> Iterator[Array]:
        """On rank 0, yield every rank's rows in order, in bounded pieces. All must exhaust it."""
        counts = self.comm.allgather(len(rows))
        height = PIECE_ENTRIES // max(prod(rows.shape[1:]), 1)
        if self.rank:
            for piece in chunks(len(rows), height):
                self.comm.Ssend(np.ascontiguousarray(rows[piece]), 0, 2)
            return
        yield from (rows[piece] for piece in chunks(len(rows), height))
        for rank in range(1, self.size):
            for piece in chunks(counts[rank], height):
                received = np.empty((piece.stop - piece.start, *rows.shape[1:]))
                self.comm.Recv(received, rank, 2)
                yield received

    def ranks_on_this_machine(self) -> int:
        machine = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        size = machine.size
        machine.Free()
        return size

    def cores(self) -> int:
        """The number of distinct CPUs that the ranks may run on."""
        allowed = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))(0)
        machines: dict[str, int] = defaultdict(int)
        for name, mask in self.comm.gather((platform.node(), sum(1 << k for k in allowed))) or []:
            machines[name] |= mask
        return self.share(sum(mask.bit_count() for mask in machines.values()))

    @contextmanager
    def agreed(self) -> Iterator[None]:
        """If the block fails on any rank, raise the first such rank's exception on all.

        The block itself must make no collective call. Copies have the attribute `relayed`.
        """
        error = None
        try:
            yield
        except Exception as caught:
            error = caught
        first = int(self.min(self.size if error is None else self.rank)[0])
        if first == self.size:
            return
        relayed = self.comm.bcast(_portable(error) if self.rank == first else None, first)
        if error is not None and self.rank == first:
            raise error
        relayed.relayed = True
        raise relayed


def _portable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"another rank failed with {error!r}")
