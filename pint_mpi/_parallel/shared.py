"""Memory that all the ranks of a team can reach, if they are on one Linux machine.

It is a file with no name, which goes when the last rank drops it. An MPI window would have to be
freed by all ranks at once, and lives in /dev/shm, of which a container may have only 64 MB.
"""

import math
import mmap
import os
import resource
from contextlib import ExitStack, suppress

import numpy as np

from .._types import Array
from .team import Team


def shared_array(team: Team, shape: tuple[int, ...], dtype: type) -> Array | None:
    """Collective: the same array of zeros on every rank, or else None on every rank.

    A page takes memory once it is used, beside the core that first writes to it.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    with ExitStack() as files:
        offer = team.share(_create(size, files) if team.rank == 0 else None)
        memory = _map(*offer) if offer and _has_room_to_map() else None
        (is_everywhere,) = team.min(memory is not None)
    return np.frombuffer(memory, dtype).reshape(shape) if memory and is_everywhere else None


def _create(size: int, files: ExitStack) -> tuple[str, str] | None:
    """The path by which other processes can open it while `files` is open, and its label."""
    with suppress(AttributeError, OSError):
        label = f"pint_mpi-{os.urandom(16).hex()}"
        file = os.memfd_create(label)
        files.callback(os.close, file)
        os.ftruncate(file, size)
        return f"/proc/{os.getpid()}/fd/{file}", label
    return None


def _map(path: str, label: str) -> mmap.mmap | None:
    """On another machine, or in another container, the path leads elsewhere or nowhere."""
    with suppress(OSError):
        if label in os.readlink(path):
            with open(path, "r+b") as file:
                return mmap.mmap(file.fileno(), 0)
    return None


def _has_room_to_map() -> bool:
    """`ulimit -v` would count the whole array against each rank."""
    return resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY
