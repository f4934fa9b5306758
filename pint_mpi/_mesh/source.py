"""When a mesh is read: at once, or on several ranks when one of them can parse it for all."""

import os
import sys
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._storage.sharing import is_reading_together, parsed, read_together
from .body import Body
from .reading import read_body

if TYPE_CHECKING:
    from .._parallel.team import Team


class Source:
    """`given` is a path or a meshio mesh. Making one is not collective, and starts no MPI."""

    def __init__(self, given: Any, scale: float) -> None:
        self.given, self.scale = given, scale
        self._path = Path(given) if isinstance(given, str | os.PathLike) else None
        self._waits = False
        if self._path and _has_other_ranks() and not is_reading_together():
            self._path = self._path.absolute()
            self._waits, self._stamp = True, _stamp(self._path)
        else:
            self.body  # noqa: B018

    @cached_property
    def body(self) -> Body:
        if self._path is None:
            return read_body(self.given, self.scale)
        body = parsed(read_body, self._path, self.scale)
        self._waits = False
        return body

    def share(self, team: "Team") -> None:
        """Collective: read a file that has waited for this."""
        team.on_first(self._check_unchanged)
        read_together(team, lambda: self.body)

    def _check_unchanged(self) -> None:
        if self._waits and self._path and self._stamp not in (None, _stamp(self._path)):
            raise InputError(
                f"{self._path} was changed or removed after its Mesh was made. On several ranks "
                "the Solver reads it, so keep it until then"
            )


def _has_other_ranks() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns
