"""Ranks write their own rows of one file, at places that have been laid out for them.

These are plain writes, not MPI-IO, which takes a colon in a path for a file system's name and needs
locks on NFS, where some mounts refuse them.
"""

import os
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._parallel.slabs import chunks
from .._types import Array
from .atomic import open_shared

if TYPE_CHECKING:
    from .._parallel.team import Team

COPIED_ENTRIES = 2**20


def write_alone(path: Path, offsets: Mapping[str, int], arrays: Mapping[str, Array]) -> None:
    """Write each array as doubles, from its offset on."""
    with _opened(path) as descriptor:
        for name, rows in arrays.items():
            _write_pieces(descriptor, offsets[name], _pieces(rows))


def write_together(
    team: "Team", path: Path, offsets: Mapping[str, int], arrays: Mapping[str, Array]
) -> None:
    """Collective: `arrays` are this rank's rows, which follow those of the ranks before it."""
    sizes = team.comm.allgather({name: 8 * rows.size for name, rows in arrays.items()})
    own = {name: offsets[name] + sum(size[name] for size in sizes[: team.rank]) for name in arrays}
    has_rows = any(sizes[team.rank].values())
    if team.min(not has_rows or _can_open(path))[0]:
        with team.agreed():
            if has_rows:
                write_alone(path, own, arrays)
        # Some mounts keep only one machine's version of a page or a file. All the ranks' times lie
        # side by side, so they would show it.
        times = team.comm.gather(np.asarray(arrays["time"], float).tobytes())
        if team.on_first(_holds, path, offsets["time"], b"".join(times or [])):
            return
    _write_on_first(team, path, offsets, arrays)


def _write_on_first(
    team: "Team", path: Path, offsets: Mapping[str, int], arrays: Mapping[str, Array]
) -> None:
    arriving = {name: team.gather_in_pieces(rows) for name, rows in arrays.items()}
    failure = None
    try:
        if team.rank == 0:
            with _opened(path) as descriptor:
                for name, pieces in arriving.items():
                    _write_pieces(descriptor, offsets[name], pieces)
    except Exception as error:
        failure = error
    for pieces in arriving.values():  # the others send here; after a failure, rank 0 listens
        deque(pieces, maxlen=0)
    with team.agreed():
        if failure:
            raise failure


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = open_shared(path, os.O_WRONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _can_open(path: Path) -> bool:
    """The name is a random one, so a rank that finds it has found the same file."""
    try:
        with _opened(path):
            return True
    except OSError:
        return False


def _holds(path: Path, offset: int, expected: bytes) -> bool:
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(len(expected)) == expected


def _pieces(rows: Array) -> list[Array]:
    """Bounded ones, if they will have to be copied."""
    if rows.flags.c_contiguous and rows.dtype == float:
        return [rows]
    height = COPIED_ENTRIES // max(prod(rows.shape[1:]), 1)
    return [rows[some] for some in chunks(len(rows), height)]


def _write_pieces(descriptor: int, offset: int, pieces: Iterable[Array]) -> None:
    for piece in pieces:
        remaining = np.ascontiguousarray(piece, float).reshape(-1).view(np.uint8).data
        while remaining:  # a call may write only a part, and never more than 2 GB
            written = os.pwrite(descriptor, remaining[: 2**30], offset)
            remaining, offset = remaining[written:], offset + written
