"""Checks on how the job was started."""

import os
from typing import NamedTuple

from .._errors import InputError
from .team import MPI
from .terminal import in_srun_terminal

OVERRIDE = "PINT_MPI_ALLOW_SINGLETONS"


class _Sign(NamedTuple):
    """A launcher's variable that shows several processes, once it has reached `least`."""

    variable: str
    least: int
    rank: str  # the variable with this process's number; number `speaker` prints
    speaker: int = 0


# SLURM_NTASKS is no sign: serial commands in a batch script inherit it.
_SIGNS = (
    _Sign("OMPI_COMM_WORLD_SIZE", 2, "OMPI_COMM_WORLD_RANK"),
    _Sign("PMI_SIZE", 2, "PMI_RANK"),
    _Sign("SLURM_STEP_NUM_TASKS", 2, "SLURM_PROCID"),
    _Sign("PALS_LOCAL_SIZE", 2, "PALS_RANKID"),
    # Cray's PALS and PMIx give no total, so only the processes after the first may be able to tell.
    _Sign("PALS_RANKID", 1, "PALS_RANKID", speaker=1),
    _Sign("PMIX_RANK", 1, "PMIX_RANK", speaker=1),
)


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _sign_of_others() -> _Sign | None:
    """What shows that a launcher started several processes, if MPI did not join them."""
    if MPI.COMM_WORLD.size > 1 or os.environ.get(OVERRIDE, "0") not in ("", "0"):
        return None
    for sign in _SIGNS:
        if sign.variable == "SLURM_STEP_NUM_TASKS" and in_srun_terminal():
            continue
        if _number(sign.variable) >= sign.least:
            return sign
    return None


def check_launch() -> None:
    """Refuse to run as one of many separate one-rank jobs."""
    sign = _sign_of_others()
    if sign:
        raise InputError(
            f"the launcher started several processes ({sign.variable}={_number(sign.variable)}), "
            "but MPI sees only one rank, so each would solve the whole problem alone. Use the "
            "mpirun of the MPI that mpi4py loads, or `srun --mpi=pmi2` or `--mpi=pmix`. For a task "
            f"farm, set {OVERRIDE}=1"
        )


def speaks_for_the_job() -> bool:
    """Whether this process is the one that prints, even in a launch that went wrong."""
    sign = _sign_of_others()
    if sign:
        return _number(sign.rank) == sign.speaker
    return MPI.COMM_WORLD.rank == 0


def library_version() -> str:
    first_line = MPI.Get_library_version().strip("\0").splitlines()[0]
    return " ".join(first_line.split(",")[0].replace("Version:", "").split())
