"""One rank parses the input files, and the others receive what it found.

The parsers themselves make no collective call. Rank 0 runs first and keeps their results, and then
the others run with those at hand. So no rank waits for another, whatever each of them reads.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

from .stored import Stored

if TYPE_CHECKING:
    from .._parallel.team import Team

Result = TypeVar("Result")

_found: ContextVar[dict[Hashable, Any] | None] = ContextVar("found", default=None)


def parsed(parse: Callable[..., Result], *arguments: Hashable) -> Result:
    """`parse(*arguments)`, which within `read_together` may come from rank 0. Do not change it."""
    found, key = _found.get(), (parse, *arguments)
    if found is not None and key in found:
        return found[key]
    result = parse(*arguments)
    if found is not None and not isinstance(result, Stored):
        found[key] = result
    return result


def is_reading_together() -> bool:
    return _found.get() is not None


def read_together(team: "Team", read: Callable[[], Result]) -> Result:
    """Collective: what `read`, which is not, returns on this rank; or the first rank's error."""
    from mpi4py.util import pkl5  # its messages may pass 2 GB, and it copies no array

    with team.agreed(), _keeping({}) as found:
        if team.rank == 0:
            result = read()
    if team.size > 1:
        found = pkl5.Intracomm(team.comm).bcast(found)
    with team.agreed(), _keeping(found):
        if team.rank > 0:
            result = read()
    return result


@contextmanager
def _keeping(found: dict[Hashable, Any]) -> Iterator[dict[Hashable, Any]]:
    token = _found.set(found)
    try:
        yield found
    finally:
        _found.reset(token)
