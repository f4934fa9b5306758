"""Launchers that do not match the MPI library, srun's terminal, and the image's settings."""

import json
import os
import pty
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from commands import ROOT, run, solve, summary

SMALL = ("--example", "heat1d", "--cells", 8, "--steps", 4, "--quiet")
TERMINAL = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "34481"}
REFUSAL = "MPI sees only one rank"


@pytest.mark.parametrize(
    ("variables", "messages"),
    [
        ({"PALS_LOCAL_SIZE": "4", "PALS_RANKID": "0"}, 1),
        ({"PALS_LOCAL_SIZE": "4", "PALS_RANKID": "1"}, 0),
        ({"PALS_LOCAL_SIZE": "1", "PALS_RANKID": "1"}, 1),  # one process a node
        (TERMINAL | {"SLURM_PROCID": "2"}, 0),
        (TERMINAL | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}, 1),
    ],
)
def test_one_of_several_separate_processes_is_refused(variables, messages):
    result = solve(*SMALL, env=variables)
    assert (result.returncode, result.stderr.count(REFUSAL)) == (2, messages)


@pytest.mark.parametrize("variables", [{"PALS_LOCAL_SIZE": "1", "PALS_RANKID": "0"}, TERMINAL])
def test_a_process_that_is_alone_solves(variables):
    assert summary(*SMALL, env=variables)["ranks"] == 1


def type_in_a_terminal(words, variables):
    """Start a shell as `srun --pty bash` does, type a command, and return its exit status."""
    keyboard, terminal = pty.openpty()
    line = shlex.join(map(str, words))
    os.write(keyboard, f"SLURM_TASK_PID=$$ {line}; exit $?\n".encode())
    try:
        shell = ["setsid", "--ctty", "--wait", "bash", "--norc"]
        return subprocess.run(
            shell, stdin=terminal, env=os.environ | variables, timeout=300
        ).returncode
    finally:
        os.close(keyboard)
        os.close(terminal)


@pytest.mark.skipif(sys.platform != "linux", reason="SLURM runs on Linux")
def test_the_terminals_shell_is_told_from_a_second_srun():
    command = [sys.executable, "-m", "pint_mpi.solve", *SMALL, "--dry-run"]
    assert type_in_a_terminal(command, TERMINAL) == 0
    task = ["sh", "-c", 'SLURM_TASK_PID=$$ "$@"; exit $?', "sh", *command]
    assert type_in_a_terminal(["setsid", "--wait", *task], TERMINAL) == 2


def image_settings():
    """The variables that the Dockerfile sets, but for its own PATH."""
    text = (ROOT / "docker" / "Dockerfile").read_text()
    return dict(re.findall(r"^ENV (?!PATH=)(\w+)=(\S*)$", text, re.MULTILINE))


def test_the_images_settings_let_ranks_in_separate_user_namespaces_talk(monkeypatch):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-Ur", "true"]).returncode:
        pytest.skip("this machine allows no user namespaces")
    monkeypatch.delenv("MPIR_CVAR_CH4_CMA_ENABLE", raising=False)
    problem = ("--example", "heat2d", "--cells", 64, "--steps", 8)
    command = ("-Ur", sys.executable, "-m", "pint_mpi.solve", *problem)
    without = run(*command, python="unshare", ranks=2)
    if without.returncode == 0 or "MPICH" not in solve("--version").stdout:
        pytest.skip("this MPI does not read other ranks' memory as the image's MPICH does")
    assert "process_vm_readv" in without.stderr
    result = run(*command, "--json", python="unshare", ranks=2, env=image_settings())
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["ranks"] == 2  # UCX would print its errors there


def test_the_apptainer_definition_keeps_the_hosts_python_out():
    """Apptainer runs this section in an empty environment, then adds the host's other variables."""
    text = (ROOT / "docker" / "pint_mpi.def").read_text()
    section = text.partition("%environment")[2].partition("\n%")[0]
    lines = subprocess.check_output(["sh", "-c", f"{section}\n/usr/bin/env"], env={}, text=True)
    defined = dict(line.split("=", 1) for line in lines.splitlines())
    assert image_settings().items() <= defined.items()
    host = dict.fromkeys(["PYTHONPATH", "PYTHONHOME", "PYTHONPLATLIBDIR"], "/the/host")
    result = run("-c", "import sys; print(sys.path)", env=host | defined)
    assert result.returncode == 0, result.stderr
    assert "/the/host" not in result.stdout
