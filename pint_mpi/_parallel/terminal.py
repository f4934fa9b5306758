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


def _task_is_an_interactive_shell() -> bool:
    """A shell that was given a script or a command runs it in every task, as one MPI job."""
    program, *options = _about_the_task("cmdline").rstrip("\0").split("\0")
    return Path(program).name in _SHELLS and all(option in _SHELL_OPTIONS for option in options)


def _pmi_is_of_another_step() -> bool:
    """As under `srun --mpi=none`, typed in a shell that was started with pmi2."""
    job, _, step = os.environ.get("PMI_JOBID", "").partition(".")
    this_job, this_step = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_STEP_ID")
    return job == this_job and step.isdecimal() and step != this_step


def _forget(*prefixes: str) -> None:
    for name in list(os.environ):
        if name.startswith(prefixes):
            del os.environ[name]


def leave_srun_terminal() -> None:
    """Before MPI starts, drop the variables that would make it look for the shell's other tasks."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _SET_BY_MPIRUN):
        return
    if in_srun_terminal() and _task_is_an_interactive_shell():
        _forget("PMI_", "PMIX_", "PALS_")
    elif _pmi_is_of_another_step():
        _forget("PMI_")
