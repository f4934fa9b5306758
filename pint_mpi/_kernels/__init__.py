"""The compiled loops, in the quickest version that this CPU can run.

Each family has its loops in a .h file, and their bindings in a .pxi file.
"""

from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import _pint_mpi_kernels

CACHE_BYTES = 2**18  # the size of a block of work; a few of them fit any core's second-level cache


def _quickest() -> tuple[str, ModuleType]:
    for version in _pint_mpi_kernels.quicker_versions():
        with suppress(ModuleNotFoundError):
            return version, import_module(f"_pint_mpi_kernels_{version}")
    return "plain", _pint_mpi_kernels


VERSION, _loops = _quickest()
globals().update({name: value for name, value in vars(_loops).items() if not name.startswith("_")})

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...
