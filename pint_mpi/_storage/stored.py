"""What the readers of arrays share: an array left in its file, and checks on what a file says."""

import os
import resource
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array


@dataclass(frozen=True)
class Stored:
    """A dense array that stays in its file. Slicing reads just those rows."""

    shape: tuple[int, ...]
    read: Callable[[slice], Array]
    scale: float = 1.0

    def __getitem__(self, rows: slice) -> Array:
        check_size((len(range(self.shape[0])[rows]), *self.shape[1:]))
        with reading():
            return self.scale * np.array(self.read(rows), float)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self[:]


@contextmanager
def reading() -> Iterator[None]:
    """The libraries report a damaged file with exceptions of every kind."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(f"cannot read it: {reason}") from None


def check_type(dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"expected real numbers, but it holds {dtype}")


def check_size(shape: Sequence[int]) -> None:
    """Refuse a dense array that this process could never hold, before any of it is made."""
    room = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        room = min(room, address_space)
    size = 8 * prod(map(int, shape))
    if size > room:
        raise InputError(
            f"an array of shape {tuple(shape)} needs {size / 1e9:.3g} GB, and there are "
            f"{room / 1e9:.3g} GB of memory; check the shape, or store a matrix as a sparse one"
        )


def choose(names: Sequence[str], name: str | None) -> str:
    """The array that `name` asks for, or the file's only one."""
    listed = ", ".join(names[:20]) or "nothing"
    if name is None and len(names) != 1:
        raise InputError(f'it holds {listed}; choose one with name = "…"')
    if name is not None and name not in names:
        raise InputError(f"it has no array {name!r}; it holds {listed}")
    return names[0] if name is None else name
