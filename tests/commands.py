"""Running the product as users do. Importing this starts no MPI."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
TIMEOUT = 300
# What Open MPI needs to be told; MPICH ignores it.
PERMISSIONS = (
    "OMPI_ALLOW_RUN_AS_ROOT",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM",
    "OMPI_MCA_rmaps_base_oversubscribe",
)
# MPICH's waiting ranks then sleep, which makes a collective of five ranks on two cores 7× as quick.
SHARING_CORES = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}


def start(*arguments, ranks=1, env=None, python=sys.executable, **options):
    """Start Python with these arguments, under mpirun if there are several ranks."""
    words = [MPIRUN, "-n", ranks] if ranks > 1 else []
    env = (
        os.environ
        | dict.fromkeys(PERMISSIONS, "1")
        | {"MPIEXEC_TIMEOUT": str(TIMEOUT)}
        | SHARING_CORES
        | (env or {})
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    defaults = pipes | {"preexec_fn": _heed_ctrl_c}
    return subprocess.Popen(
        [*map(str, [*words, python, *arguments])], env=env, text=True, **defaults | options
    )


def _heed_ctrl_c():
    """Tests that were started in a script's background would pass on that it is ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def wait(process, timeout=TIMEOUT):
    with process:
        try:
            output, errors = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()
            raise
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def is_waiting_note(line):
    """A busy machine can make any job slow enough for these."""
    return line.rstrip().endswith((" s so far)", "press Ctrl-C again to quit at once"))


def run(*arguments, **options):
    return wait(start(*arguments, **options))


def solve(*arguments, **options):
    return run("-m", "pint_mpi.solve", *arguments, **options)


def summary(*arguments, **options):
    result = solve(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
