"""However a job ends, one rank says why and no rank is left waiting."""

import os
import sys
import time
import traceback
import warnings
from typing import NoReturn

from .._errors import InputError, SolverWarning, Stopped, WriteError
from .._parallel.launch import speaks_for_the_job
from .._parallel.team import MPI
from . import common
from .attendant import Attendant
from .job import Job
from .streams import silence


def run(kind: type[Job], argv: list[str], started: float) -> int:
    speaks = speaks_for_the_job()
    attendant = Attendant(speaks)
    warnings.simplefilter("always", SolverWarning)
    warnings.showwarning = lambda message, *_: common.say("warning", message) if speaks else None
    try:
        return kind(kind.parser().parse_args(argv), attendant, started).run()
    except BaseException as error:
        if attendant.quitting:  # a library may have turned the interrupt into another error
            return _quit(speaks)
        if isinstance(error, InputError | WriteError | Stopped):
            return _end_together(error, speaks)
        if MPI.COMM_WORLD.size == 1:
            raise
        _fail(error)


def _end_together(error: Exception, speaks: bool) -> int:
    """For an error that every rank has raised."""
    if speaks:
        common.say("note" if isinstance(error, Stopped) else "error", error)
    elif MPI.COMM_WORLD.size == 1:
        time.sleep(1)  # a launcher may end the whole job at the first exit, message and all
    MPI.COMM_WORLD.Barrier()
    if isinstance(error, Stopped):
        return common.STOPPED
    return common.BAD_INPUT if isinstance(error, InputError) else common.FAILED


def _quit(speaks: bool) -> int:
    """After Ctrl-C, which the attendant has reported."""
    if MPI.COMM_WORLD.size == 1:
        return common.INTERRUPTED
    if not speaks:
        time.sleep(1)  # for that report
    silence(2)  # MPI would add a complaint from every rank
    _abort(common.INTERRUPTED)


def _fail(error: BaseException) -> NoReturn:
    if getattr(error, "relayed", False):
        time.sleep(5)  # the rank that failed is about to print its traceback and abort
    try:
        trace = "".join(traceback.format_exception(error))
        print(f"rank {MPI.COMM_WORLD.rank} failed:\n{trace}", file=sys.stderr, flush=True)
    finally:
        _abort(common.FAILED)


def _abort(status: int) -> NoReturn:
    """End the whole job, since the other ranks may be waiting for this one."""
    try:
        time.sleep(0.2)  # for the launcher to pass on what was printed
        MPI.COMM_WORLD.Abort(status)
    finally:
        os._exit(status)  # Abort can return
