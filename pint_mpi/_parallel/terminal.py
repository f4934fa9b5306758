"""The shell of `srun -n 4 --pty bash`: task 0 of a step whose other tasks have ended.

What is typed there inherits the step's variables, yet runs alone. Importing this starts no MPI.
"""

import os
from pathlib import Path

_SHELLS = ("sh", "bash", "dash", "ksh", "zsh", "csh", "tcsh", "fish")
_SHELL_OPTIONS = ("-i", "-l", "-il", "-li", "--login", "--norc", "--noprofile")
_SET_BY_MPIRUN = ("MPI_LOCALRANKID", "OMPI_COMM_WORLD_RANK")


def _about_the_task(name: str) -> str:
    """A file of /proc about the process that srun started, or nothing where that is hidden."""
    try:
        return Path("/proc", os.environ["SLURM_TASK_PID"], name).read_text(errors="replace")
    except (KeyError, OSError):
        return ""


def in_srun_terminal() -> bool:
    """Whether this process was started from the task that has srun's terminal."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    if os.environ.get("SLURM_TASK_PID") == str(os.getpid()):
        return False
    # A second srun, typed in that shell, passes the port on. But its tasks have no terminal.
    status = _about_the_task("stat").rpartition(")")[2].split()
    return not status or status[4] != "0"


def leave_srun_terminal() -> None:
    """Before MPI starts, drop the variables that would make it wait for the step's other tasks."""
    if not in_srun_terminal() or any(name in os.environ for name in _SET_BY_MPIRUN):
        return
    program, *options = _about_the_task("cmdline").rstrip("\0").split("\0")
    # A shell that was given a script or a command runs it in every task, and these belong together.
    if Path(program).name in _SHELLS and all(option in _SHELL_OPTIONS for option in options):
        for name in list(os.environ):
            if name.startswith(("PMI_", "PMIX_", "PALS_")):
                del os.environ[name]
