"""How much memory a run needs, and how much there is."""

import ctypes
import math
import os
import resource
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from .._optimality.data import Fields
from .._optimality.model import Model
from .._parallel.team import Team
from .._space.mass import mass_solver_bytes
from .._space.operators import Deferred

# Measured: the interpreter with its libraries, and what a rank keeps for each node or matrix entry.
PROCESS_BYTES = 100e6
NODE_BYTES = 250
VECTOR_BYTES = 120  # of those, in vectors that cover all of space even if it is divided
ENTRY_BYTES = 50
LATER_MAPPINGS_BYTES = 130e6  # of the libraries that a run loads as it needs them
ESTIMATE_MARGIN = 1.15  # under a limit that the system enforces to the byte


@dataclass(frozen=True)
class Need:
    """The bytes that the fullest rank needs at its peak, for a run or a part of one."""

    fixed: float = 0.0  # whatever the number of ranks
    arrays: float = 0.0
    factors: float = 0.0

    @property
    def total(self) -> int:
        return int(self.fixed + self.arrays + self.factors)

    def __add__(self, other: "Need") -> "Need":
        return Need(
            self.fixed + other.fixed, self.arrays + other.arrays, self.factors + other.factors
        )

    @classmethod
    def of_slabs(cls, count: int, model: Model, ranks: int) -> "Need":
        """That many time slabs of unknowns, or the result's three, which take their place."""
        steps = math.ceil(model.steps / ranks)
        result = 3 * (steps + 1) * math.prod(model.space.points.shape)
        return cls(arrays=8 * max(count * steps * model.space.unknowns, result))

    @classmethod
    def of_mass_solver(cls, model: Model, parts: int = 1) -> "Need":
        mass = model.space.mass
        if mass.diagonal is None:
            return cls(fixed=mass_solver_bytes(mass.shape[0], mass.entries) / parts)
        return cls()

    @classmethod
    def of_problem(cls, model: Model, fields: Fields, ranks: int) -> "Need":
        """The process, the spatial matrices and the data, which every method has."""
        space, steps = model.space, math.ceil(model.steps / ranks)
        fixed = PROCESS_BYTES + VECTOR_BYTES * math.prod(space.points.shape) + _matrix_bytes(model)
        arrays = 0
        if fields.target.steady is None:
            arrays += 8 * (steps + 1) * math.prod(fields.target.shape)
        if fields.driven:
            arrays += 8 * steps * space.unknowns
        return cls(fixed, arrays)

    @classmethod
    def of_dividing(cls, model: Model, ranks: int, parts: int) -> "Need":
        """Two slabs on their way to the parts, less the rows that the other parts hold."""
        if parts == 1:
            return cls()
        kept = 1 / parts if isinstance(model.space.stiffness, Deferred) else 1 + 1 / parts
        arrays = 16 * math.ceil(model.steps / ranks) * model.space.unknowns
        return cls((kept - 1) * _matrix_bytes(model), arrays)


def _matrix_bytes(model: Model) -> float:
    space = model.space
    stencil = (NODE_BYTES - VECTOR_BYTES) * math.prod(space.points.shape)
    if space.is_grid:
        return stencil
    return stencil + ENTRY_BYTES * (space.stiffness.entries + space.mass.entries)


class Budget:
    """The bytes that each rank may use: an even share of its machine's. Collective."""

    def __init__(self, team: Team, limit: float | None) -> None:
        sharing = team.ranks_on_this_machine()
        # What is free leaves out the processes themselves, which are running already.
        share = free_memory() / sharing + PROCESS_BYTES if limit is None else limit / sharing
        if limit is None:
            share = min(share, mappable_memory())
        (self.bytes,) = team.min(share)

    def check(self, need: Need, remedies: list[str]) -> None:
        if need.total > self.bytes:
            raise InputError(
                f"the run needs about {size_text(need.total)} of memory a rank, and "
                f"{size_text(self.bytes)} a rank is available. To make it fit, use "
                f"{', or '.join(remedies)}. To go ahead regardless, pass --memory-limit inf"
            )


def remedies(need: Need, available: float, ranks: int, savings: list[str]) -> list[str]:
    """`savings` are the method's own."""
    room = available - need.fixed
    if room <= 0:
        return [*savings, "fewer unknowns or ranks a machine"]
    more = math.ceil(ranks * (need.arrays + need.factors) / room)
    spread = f"at least {more} ranks with this much memory each (more machines)"
    return [spread, *savings, "fewer steps or unknowns"]


def release_freed_memory() -> None:
    """The C library keeps what the set-up's temporaries took, where no large array can use it."""
    with suppress(AttributeError, OSError):  # only glibc has this
        ctypes.CDLL(None).malloc_trim(0)


def size_text(size: float) -> str:
    power = min(int(math.log(max(size, 1), 1000)), 5)
    return f"{size / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def mappable_memory() -> float:
    """What `ulimit -v` and `ulimit -d` leave for the estimate, which counts resident bytes.

    They count all that is mapped: the libraries whole, and arrays before they are touched.
    """
    room = math.inf
    for kind, mapped in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        limit = resource.getrlimit(kind)[0]
        if limit == resource.RLIM_INFINITY:
            continue
        untouched = LATER_MAPPINGS_BYTES
        with suppress(OSError, KeyError):
            status = _table(Path("/proc/self/status"))
            untouched += 1024 * max(status[mapped] - status["VmRSS:"], 0)
        room = min(room, max(limit - untouched, 0) / ESTIMATE_MARGIN)
    return room


def free_memory(root: Path = Path("/")) -> float:
    """What the machine has free, or less if a control group that holds this process says so."""
    free = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with suppress(OSError, KeyError, ValueError):
        free.append(1024 * _table(root / "proc/meminfo")["MemAvailable:"])
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in _CGROUP_FILES:
                mount, *names = _CGROUP_FILES[controllers]
                inner = Path(group.lstrip("/"))
                free += [_room(root / mount / level, *names) for level in (inner, *inner.parents)]
    return min(free)


# Versions 2 and 1: the mount, the limit, the use, and the prefix of the totals in memory.stat.
_CGROUP_FILES = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current", ""),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def _room(group: Path, limit: str, used: str, prefix: str) -> float:
    room = math.inf
    with suppress(OSError, ValueError):
        room = int((group / limit).read_text())
        room -= int((group / used).read_text())
        cached = _table(group / "memory.stat")  # the kernel gives up its file cache on demand
        room += sum(cached.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))
    return room


def _table(path: Path) -> dict[str, int]:
    rows = (line.split() for line in path.read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}
