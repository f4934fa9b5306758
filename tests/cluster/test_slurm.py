"""The shipped scripts on a real SLURM, which `make test-slurm` starts. Every path has a blank."""

import csv
import json
import os
import pty
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from pint_mpi import Solution

from commands import MPIRUN, ROOT, solve, summary

SMALL = ("--example", "heat1d")
PROBLEM = ("my problem.toml", "--cells", "16")
SCRIPTS = "the checkout/slurm"
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")

# The solver, held until the file `go` exists: before Python can catch a signal, in its set-up, or
# after its second iteration. A signal ends the last of these waits too.
HELD_SOLVER = """
import os, sys, time

def hold(place, signals=()):
    if os.environ["PINT_HOLD"] == place and not os.path.exists("go"):
        open(f"held-{os.environ['SLURM_JOB_ID']}-{os.environ['SLURM_PROCID']}", "w").close()
        while not os.path.exists("go") and not signals:
            time.sleep(0.1)

hold("start")
from pint_mpi import _signals, solve

class Output:
    def __getattr__(self, name):
        return getattr(sys.__stderr__, name)

    def write(self, text):
        if "iteration   2" in text:
            hold("iteration", _signals.received)
        return sys.__stderr__.write(text)

sys.stderr = Output()
_signals.catch_stop_signals()
hold("set-up")
sys.exit(solve.main(sys.argv[3:]))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = tmp_path / "my runs"
    for part in ("slurm", "benchmarks"):
        shutil.copytree(ROOT / part, folder / "the checkout" / part)
    (folder / "my problem.toml").write_text(solve("--print-example", "variable2d").stdout)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PINT_PYTHON", sys.executable)
    monkeypatch.setenv("PINT_PARTITION", "debug")
    yield folder
    call("scancel", "--user=root")
    for path in folder.glob("slurm-*.out"):
        print(path.name, path.read_text())


def call(*words):
    return subprocess.run(
        words, stdout=subprocess.PIPE, text=True, check=True, timeout=120
    ).stdout.strip()


def submit(script, *arguments, tasks=2):
    options = ("--parsable", f"--ntasks-per-node={tasks}")
    return call(f"{SCRIPTS}/submit.sh", *options, f"{SCRIPTS}/{script}", *arguments)


def fact(job, name):
    return re.search(rf"\b{name}=(\S+)", call("scontrol", "show", "job", job))[1]


def wait(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)


def finish(job):
    wait(lambda: fact(job, "JobState") in ENDED, 600)
    return int(fact(job, "ExitCode").split(":")[0])


def log(job):
    path = Path(f"slurm-{job}.out")
    return path.read_text() if path.exists() else ""


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)
    return path


def add_to_site(text):
    with Path(SCRIPTS, "site.sh").open("a") as site:
        site.write(f"{text}\n")


@pytest.fixture
def submit_held(folder, monkeypatch):
    """Submits a solve on two ranks, and returns once it has come to the place where it is held."""
    # SLURM's proctrack/linuxproc loses a process whose name has a blank.
    python = script(folder / "held", f"#!{sys.executable}{HELD_SOLVER}")
    monkeypatch.setenv("PINT_PYTHON", str(python))

    def submit_held(place, *arguments):
        monkeypatch.setenv("PINT_HOLD", place)
        job = submit("solve.sbatch", *PROBLEM, *arguments, tasks=1)
        wait_until_held(job, ranks=1 if place == "iteration" else 2)
        return job

    return submit_held


def wait_until_held(job, ranks):
    marks = [Path(f"held-{job}-{rank}") for rank in range(ranks)]
    wait(lambda: all(mark.exists() for mark in marks) or fact(job, "JobState") in ENDED)
    for mark in marks:
        mark.unlink()


def wait_until_requeued(job, times=1):
    wait(lambda: fact(job, "Restarts") == str(times) or fact(job, "JobState") in ENDED)
    assert fact(job, "Restarts") == str(times)


def folders():
    return sorted(path.name.rpartition("-")[2] for path in Path().glob("checkpoint-*"))


def test_two_nodes_of_32_tasks(folder):
    job = submit("solve.sbatch", tasks=32)
    assert finish(job) == 0
    result, alone = Solution.load(f"result-{job}.h5").summary, summary()
    assert (result.ranks, result.iterations) == (64, alone["iterations"])
    assert result.objective == pytest.approx(alone["objective"], rel=1e-8)
    assert not list(folder.glob("checkpoint-*"))


def test_a_signalled_job_requeues_itself_and_finishes(submit_held):
    job = submit_held("iteration", "--output", "my result.h5")
    call("scancel", "--signal=USR1", job)
    wait_until_requeued(job)
    Path("go").touch()
    assert finish(job) == 0
    summary(*PROBLEM, "--output", "alone.h5")
    result, alone = Solution.load("my result.h5"), Solution.load("alone.h5")
    assert result.summary.resumed_from >= 1
    assert result.summary.iterations == alone.summary.iterations
    np.testing.assert_allclose(result.control, alone.control, atol=1e-6)


def test_a_job_at_its_time_limit_requeues_itself_but_not_when_cancelled(submit_held):
    job = submit_held("set-up")
    call("scancel", "--signal=USR1", job)
    call("scontrol", "update", f"JobId={job}", "EndTime=now")
    wait_until_requeued(job)
    assert "DUE TO TIME LIMIT" in log(job)
    call("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    wait_until_held(job, ranks=2)
    call("scancel", job)
    Path("go").touch()
    finish(job)
    assert (fact(job, "JobState"), fact(job, "Restarts")) == ("CANCELLED", "1")


def test_a_job_that_never_gets_to_a_checkpoint_gives_up(submit_held):
    job = submit_held("start")
    for times in (1, 2, 3):
        call("scancel", "--signal=USR1", job)
        wait_until_requeued(job, times)
        wait_until_held(job, ranks=2)
    call("scancel", "--signal=USR1", job)
    finish(job)
    assert fact(job, "Restarts") == "3"
    assert "no new checkpoint; raise --time" in log(job)


def test_only_the_same_command_takes_over_and_only_from_an_ended_job(submit_held):
    saving = ("--checkpoint-interval", "1e-9")
    first = submit_held("iteration", *saving)
    twin = submit_held("iteration", *saving)
    assert folders() == sorted([first, twin])
    call("scancel", first)
    finish(first)
    assert (fact(first, "JobState"), fact(first, "Restarts")) == ("CANCELLED", "0")
    Path("go").touch()
    assert finish(twin) == 0

    command = ("solve.sbatch", *PROBLEM, *saving)
    assert finish(submit(*command, "--gamma", "1e-3", tasks=1)) == 0
    problem = Path("my problem.toml")
    text = problem.read_text()
    problem.write_text(re.sub(r"(?m)^steps *=.*", "steps = 7", text))
    assert finish(submit(*command, tasks=1)) == 0
    assert folders() == [first]

    problem.write_text(text)
    again = submit(*command, tasks=2)
    assert finish(again) == 0
    resumed, whole = (Solution.load(f"result-{job}.h5") for job in (again, twin))
    assert resumed.summary.resumed_from >= 1
    assert resumed.summary.iterations == whole.summary.iterations
    np.testing.assert_allclose(resumed.control, whole.control, atol=1e-6)
    assert folders() == []


def test_the_key_of_a_command_follows_its_arguments_and_its_files(folder):
    def key(*words):
        return call("bash", "-euc", f'. "{SCRIPTS}/requeue.sh"; command_key "$@"', "-", *words)

    problem = str(script(folder / "model" / "p.toml", "stiffness = 'my A.mtx'"))
    matrix = script(folder / "model" / "my A.mtx", "1")
    first = key(problem, "--output", "r.h5")
    Path("r.h5").write_text("a result")
    assert key(problem, "--output", "r.h5") == first
    others = [key(problem, "--output", "s.h5"), key(problem, "--output r.h5"), key(problem), key()]
    matrix.write_text("2")
    assert len({first, *others, key(problem, "--output", "r.h5")}) == 6


def test_a_requeued_job_leaves_anothers_result_alone(submit_held):
    job = submit_held("iteration", "--output", "my result.h5")
    Path("my result.h5").write_text("another's")
    call("scancel", "--batch", "--signal=USR1", job)
    wait_until_requeued(job)
    Path("go").touch()
    assert finish(job) == 0
    assert Path("my result.h5").read_text() == "another's"
    assert Solution.load("my result-2.h5").summary.resumed_from >= 2
    assert "goes to my result-2.h5" in log(job)


@pytest.fixture
def nothing_exported(folder, tmp_path, monkeypatch):
    """A site with SBATCH_EXPORT=NONE, whose Python works only once its module is loaded."""
    script(tmp_path / "modules" / "snake", "#%Module\nsetenv SNAKE loaded\n")
    text = f'#!/bin/sh\n[ "$SNAKE" = loaded ] || exit 9\nexec "{sys.executable}" "$@"\n'
    add_to_site(f'export MODULEPATH="{tmp_path}/modules"')
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    monkeypatch.setenv("PINT_MODULES", "snake")
    monkeypatch.setenv("PINT_PYTHON", str(script(folder / "the site's, python", text)))


@pytest.mark.parametrize("place", ["the checkout's root", "elsewhere", "a copy"])
def test_plain_sbatch_with_nothing_exported(folder, nothing_exported, monkeypatch, place):
    add_to_site(f"PINT_MODULES=snake PINT_PYTHON={shlex.quote(os.environ['PINT_PYTHON'])}")
    path = folder / SCRIPTS / "solve.sbatch"
    if place == "a copy":
        path = shutil.copy(path, folder)
    if place != "elsewhere":
        monkeypatch.chdir("the checkout")
    job = call("sbatch", "--parsable", "--ntasks-per-node=1", os.path.relpath(path), *SMALL)
    assert finish(job) == 0, log(job)
    assert Solution.load(f"result-{job}.h5").summary.ranks == 2


@pytest.mark.parametrize(
    ("kind", "options", "steps", "cells"),
    [
        ("strong", (), [20, 20, 20], [16, 16, 16]),
        ("weak", (), [20, 40, 120], [16, 16, 16]),
        ("weak", ("--grow", "both", "--cells", "16,16"), [20, 25, 36], [16, 20, 29]),
    ],
)
def test_a_sweep_ends_in_its_plot(folder, request, kind, options, steps, cells):
    if kind == "weak":
        request.getfixturevalue("nothing_exported")
    sweep = ("the checkout/slurm/sweep.sh", kind, "my sweep", "20", "1 2 6")
    assert finish(call(*sweep, *PROBLEM, *options, "--space-ranks", "4")) == 0
    with (folder / "my sweep" / f"{kind}.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["steps"]) for row in rows] == steps
    assert [int(row["unknowns"]) for row in rows] == [(n - 1) ** 2 for n in cells]
    assert [int(row["space_ranks"]) for row in rows] == [1, 2, 2]
    assert (folder / "my sweep" / f"{kind}.png").read_bytes().startswith(b"\x89PNG")


def test_srun_without_an_mpi_plugin_is_refused(folder, monkeypatch):
    monkeypatch.setenv("PINT_MPI", "none")
    job = submit("solve.sbatch")
    assert finish(job) == 2
    assert log(job).count("MPI sees only one rank") == 1
    assert not list(folder.glob("result-*"))


@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_commands_typed_in_sruns_terminal(folder, plugin):
    solver = [sys.executable, "-m", "pint_mpi.solve", *SMALL, "--json"]
    commands = {
        "dry": [*solver, "--dry-run"],
        "serial": solver,
        "mpirun": [MPIRUN, "-launcher", "fork", "-n", "2", *solver],
        "pmi2": ["srun", "--overlap", "-n", "4", "--mpi=pmi2", *solver],
        "srun": ["srun", "--overlap", "-n", "4", "--mpi=none", *solver],
    }
    typed = [
        f"timeout 100 {shlex.join(words)} </dev/null >{name}.out 2>{name}.err; echo $? >{name}.rc"
        for name, words in commands.items()
    ]
    Path("typed").write_text("\n".join(typed))
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"source ./typed; exit\n")
    shell = ["srun", "-n", "4", f"--mpi={plugin}", "--pty", "bash"]
    try:
        subprocess.run(shell, stdin=terminal, stdout=terminal, timeout=300)
    finally:
        os.close(keyboard)
        os.close(terminal)
    assert [int(Path(f"{name}.rc").read_text()) for name in commands] == [0, 0, 0, 0, 2]
    for name, ranks in {"serial": 1, "mpirun": 2, "pmi2": 4}.items():
        assert json.loads(Path(f"{name}.out").read_text())["ranks"] == ranks
    assert Path("srun.err").read_text().count("MPI sees only one rank") == 1
    assert Path("srun.out").read_text() == ""


def test_the_apptainer_script_with_a_stand_in_for_apptainer(folder, monkeypatch):
    """This checks the script, not Apptainer. The stand-in gives each rank a user namespace."""
    isolate = "unshare -Ur" if subprocess.run(["unshare", "-Ur", "true"]).returncode == 0 else ""
    stand_in = script(
        folder / "bin" / "apptainer",
        '#!/bin/sh\n[ "$1 $2 $3 $6 $7" = "exec --bind $PWD my image.sif pint-mpi" ] || exit 9\n'
        f'shift 7\nexec {isolate} "{sys.executable}" -m pint_mpi "$@"\n',
    )
    script(folder / "host" / "numpy.py", "raise SystemExit(8)")
    add_to_site(f'PATH="{stand_in.parent}{os.pathsep}$PATH"\nPINT_IMAGE="my image.sif"')
    add_to_site(f'export PYTHONPATH="{folder}/host" PYTHONHOME=/host MPI4PY_LIBMPI=/host/libmpi.so')
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    job = submit("apptainer.sbatch", "--example", "heat2d", "--cells", "64", "--steps", "8")
    assert finish(job) == 0
    assert Solution.load(f"result-{job}.h5").summary.ranks == 4
