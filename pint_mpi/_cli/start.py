"""The first moments of a command that runs on MPI, before the libraries have loaded."""

import gc
import importlib.util
import sys
from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING

from .._errors import InputError
from .._signals import catch_stop_signals, catching_ctrl_c, note_signal
from .common import BAD_INPUT, say, with_safe_streams

if TYPE_CHECKING:
    from .job import Job


def start(import_job: Callable[[], "type[Job]"], argv: list[str] | None) -> int:
    """Run the job that `import_job` imports, and return its exit status."""
    with catching_ctrl_c(note_signal):
        return with_safe_streams(lambda: _start(import_job, sys.argv[1:] if argv is None else argv))


def _start(import_job: Callable[[], "type[Job]"], argv: list[str]) -> int:
    started = perf_counter()
    checkpointing = any(word.partition("=")[0] == "--checkpoint" for word in argv)
    if checkpointing:
        catch_stop_signals()  # a scheduler's signal may come while the libraries still load
    gc.disable()  # the imports make no garbage, and every rank would pay to search them for it
    try:
        from .ending import run

        _put_off_numpys_tools()
        kind = import_job()
    except InputError as no_mpi:
        say("error", no_mpi)
        return BAD_INPUT
    finally:
        gc.freeze()
        gc.enable()
    if checkpointing:
        catch_stop_signals()  # again, because MPICH sets its own handler as it starts
    return run(kind, argv, started)


def _put_off_numpys_tools() -> None:
    """SciPy imports every part of NumPy as it loads. These take a tenth of a second on each rank
    and serve no solve, so they load only if they are used."""
    for name in ("f2py", "ma", "polynomial", "testing"):
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(sys.modules["numpy"], name, module)
