"""The figures of one solve."""

import platform
import resource
import sys
from typing import Any

PHASES = (
    "total",
    "setup",
    "solve",
    "operator",
    "fft",
    "transpose",
    "shifted_solve",
    "reduction",
    "output",
)


class Record(dict[str, Any]):
    """A dictionary whose keys are also attributes."""

    def __getattr__(self, key: str) -> Any:
        try:
            return self[key]
        except KeyError:
            raise AttributeError(key) from None


class Summary(Record):
    """A dictionary with typed attributes, the same on every rank. See docs/files.md."""

    converged: bool
    iterations: int
    residuals: list[float]
    kkt_residual: float
    objective: float
    misfit_rms: float
    misfit_max: float
    error: float | None
    newton_steps: int | None
    active_share: float | None
    ringing: bool
    warnings: list[str]
    failure: str | None
    method: str
    preconditioner: str | None
    alpha: float | None
    spatial_solver: str
    layout: str
    ranks: int
    space_ranks: int
    cores: int
    steps: int
    unknowns: int
    resumed_from: int | None
    peak_memory_bytes: int
    versions: dict[str, str]
    seconds: Record


def peak_memory() -> int:
    """This process's largest resident size so far, in bytes."""
    try:  # on Linux, getrusage may report the parent's peak instead
        with open("/proc/self/status") as status:
            return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    except (OSError, StopIteration):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )


def versions() -> dict[str, str]:
    """Those of the libraries that this run has loaded."""
    from .._kernels import VERSION
    from .._parallel.launch import library_version

    names = ("pint_mpi", "numpy", "scipy", "mpi4py", "pyamg", "h5py")
    loaded = {name: sys.modules[name].__version__ for name in names if name in sys.modules}
    return loaded | {
        "python": platform.python_version(),
        "mpi": library_version(),
        "loops": VERSION,
    }
