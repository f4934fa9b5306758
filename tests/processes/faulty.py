"""faulty.py RANK FAULT PLACE COUNT [arguments]: the solver, with a fault on one rank.

The fault strikes when that rank comes to the place for the COUNT-th time. The fault `pause=FILE`
makes that file and waits until it is gone, and `freeze=FILE` then stays in compiled code for good.
"""

import ctypes
import itertools
import os
import resource
import signal
import sys
import time
from pathlib import Path

from pint_mpi import _kernels, solve
from pint_mpi._cli import job
from pint_mpi._optimality.data import Data
from pint_mpi._parallel.team import MPI
from pint_mpi._storage import atomic, checkpoints

PLACES = {
    "read": (job, "load_problem"),
    "sample": (Data, "_target"),
    "step": (_kernels, "step"),
    "row": (checkpoints, "_checksum"),
    "rename": (Path, "rename"),
    "flush": (os, "fsync"),
    "write": (atomic._Forgiving, "write"),
    "own_rows": (os, "pwrite"),
}
rank, fault, place, count, *arguments = sys.argv[1:]
sound, passes = getattr(*PLACES[place]), itertools.count(1)


def hold(kind, flag):
    flag.touch()
    if kind == "freeze":  # the second lock never returns, and PyDLL keeps the GIL
        mutex, library = ctypes.create_string_buffer(256), ctypes.PyDLL(None)
        library.pthread_mutex_init(mutex, None)
        library.pthread_mutex_lock(mutex)
        library.pthread_mutex_lock(mutex)
    while flag.exists():
        time.sleep(0.01)


def faulty(*given):
    if next(passes) == int(count):
        if fault == "raise":
            raise RuntimeError("injected")
        kind, _, flag = fault.partition("=")
        if flag:
            hold(kind, Path(flag))
        elif fault == "fill":  # from here on the kernel refuses longer files, as on a full disk
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        else:
            os.kill(os.getpid(), signal.SIGKILL if fault == "kill" else getattr(signal, fault))
    return sound(*given)


if MPI.COMM_WORLD.rank == int(rank):
    setattr(*PLACES[place], faulty)
sys.exit(solve.main(arguments))
