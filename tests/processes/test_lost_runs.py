"""Places that vanish, fill up or are shared, Ctrl-C, and streams that nobody reads."""

import json
import os
import pty
import re
import resource
import select
import shutil
import signal
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from pint_mpi import Solution

from commands import TIMEOUT, is_waiting_note, run, solve, start, summary, wait

FAULTY = Path(__file__).with_name("faulty.py")
PROBLEM = ("--example", "heat1d", "--cells", 64, "--steps", 40)
ITERATIVE = ("--cells", 12, "--steps", 10)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


RANKS = pytest.mark.parametrize("ranks", [slow(1), 2])
SLOW_RANKS = pytest.mark.parametrize("ranks", [slow(1), slow(2)])


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    for variable in ("HOME", "TMPDIR", "PWD"):
        (tmp_path / variable).mkdir()
        monkeypatch.setenv(variable, str(tmp_path / variable))
    monkeypatch.chdir(tmp_path / "PWD")


@contextmanager
def held(place, count, *arguments, fault="pause", **options):
    """A job whose first rank waits at that place until the block ends."""
    flag = Path(os.environ["TMPDIR"], os.urandom(4).hex())
    process = start(FAULTY, 0, f"{fault}={flag}", place, count, *arguments, **options)
    try:
        while not flag.exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.01)
        yield process
    except BaseException:
        process.kill()
        raise
    finally:
        flag.unlink(missing_ok=True)


def messages(result):
    lines = result.stderr.splitlines()
    return [line for line in lines if not (line.startswith("iteration ") or is_waiting_note(line))]


def press_ctrl_c(process):
    process.send_signal(signal.SIGINT)
    time.sleep(0.5)  # for mpirun to pass it on


@pytest.mark.parametrize(
    ("ranks", "becomes"), [(2, "file"), slow(1, "file"), slow(1, "gone"), slow(2, "gone")]
)
@pytest.mark.parametrize("moment", [("step", 3), slow(("row", 35))])
def test_losing_the_checkpoint_folder_is_a_warning(ranks, becomes, moment):
    job = (*ITERATIVE, "--checkpoint", "saved", "--checkpoint-interval", 0, "--output", "r.h5")
    with held(*moment, *job, ranks=ranks) as process:
        os.rename("saved", "moved")
        if becomes == "file":
            Path("saved").write_text("a file")
    result = wait(process)
    assert result.returncode == 0
    assert 1 <= len(messages(result)) <= 2
    assert all(re.match("warning: .* saved", line) for line in messages(result))
    assert Solution.load("r.h5").summary.converged


@RANKS
def test_two_jobs_with_one_output_keep_both_results(ranks):
    job = (*PROBLEM, "--output", "r.h5", "--json")
    with held("write", 1, *job, "--gamma", 1, ranks=ranks) as process:
        earlier = summary(*job, "--gamma", 0.01)
    later = wait(process)
    assert later.returncode == 0
    (message,) = messages(later)
    assert message.endswith("r-2.h5")
    assert Solution.load("r.h5").summary.objective == earlier["objective"]
    assert Solution.load("r-2.h5").summary.objective == json.loads(later.stdout)["objective"]
    assert sorted(os.listdir()) == ["r-2.h5", "r.h5"]


@SLOW_RANKS
def test_two_problems_that_start_on_one_folder_both_resume(ranks):
    job = (*ITERATIVE, "--checkpoint", "saved", "--checkpoint-interval", 0)
    with held("row", 2, *job, "--gamma", 0.1, "--walltime", 0, ranks=ranks) as process:
        other = summary(*job, "--gamma", 0.01)
    assert wait(process).returncode == 75
    assert summary(*job, "--gamma", 0.1)["resumed_from"] == 1
    assert summary(*job, "--gamma", 0.01)["resumed_from"] == other["iterations"]
    assert solve(*job, "--gamma", 1).returncode == 2


@pytest.mark.parametrize(
    ("ranks", "place"),
    [(2, "write"), slow(1, "write"), slow(2, "own_rows"), slow(1, "step"), slow(2, "step")],
)
def test_a_result_whose_folder_is_gone_is_saved_elsewhere(ranks, place):
    os.mkdir("out")
    Path("r.h5").write_text("another file")
    with held(place, 1, *ITERATIVE, "--output", "out/r.h5", "--json", ranks=ranks) as process:
        shutil.rmtree("out")
    result = wait(process)
    assert result.returncode == 1
    (message,) = messages(result)
    assert f"The result is in {Path('r-2.h5').resolve()}" in message
    assert Solution.load("r-2.h5").summary.objective == json.loads(result.stdout)["objective"]
    assert Path("r.h5").read_text() == "another file"


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_too_little_room_is_refused_before_solving(ranks):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**8, 10**8))

    result = solve(
        "--cells", 64, "--steps", 1000, "--output", "r.h5", ranks=ranks, preexec_fn=limit
    )
    assert result.returncode == 2
    assert "needs about 135 MB of disk space, and there is room for 100 MB" in result.stderr
    assert "iteration" not in result.stderr


@SLOW_RANKS
def test_the_checkpoint_for_a_stop_is_saved_elsewhere(ranks):
    with held("step", 3, *ITERATIVE, "--checkpoint", "saved", ranks=ranks) as process:
        os.rmdir("saved")
        Path("saved").touch()
        process.send_signal(signal.SIGUSR1)
        time.sleep(0.5)
    result = wait(process)
    assert result.returncode == 75
    iteration, folder = re.search(
        r"iteration (\d+), with .* in (.*) instead", result.stderr
    ).groups()
    assert summary(*ITERATIVE, "--checkpoint", folder)["resumed_from"] == int(iteration)


@RANKS
def test_ctrl_c_saves_a_checkpoint(ranks):
    job = (*ITERATIVE, "--checkpoint", "saved")
    with held("step", 3, *job, ranks=ranks) as process:
        press_ctrl_c(process)
    result = wait(process)
    assert result.returncode == 75
    (message,) = messages(result)
    assert f"Ctrl-C after iteration {summary(*job)['resumed_from']}," in message


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("place", "options"),
    [("step", ()), slow("read", ()), slow("sample", ()), slow("sample", ("--checkpoint", "saved"))],
)
def test_ctrl_c_with_nothing_to_save_is_one_line(ranks, place, options):
    with held(place, 1, *ITERATIVE, "--output", "r.h5", *options, ranks=ranks) as process:
        press_ctrl_c(process)
        result = wait(process)
    assert result.returncode == 130
    assert messages(result) == ["note: interrupted; nothing was saved"]
    assert not Path("r.h5").exists()


@SLOW_RANKS
def test_ctrl_c_lets_the_writing_finish(ranks):
    with held("write", 2, *PROBLEM, "--output", "r.h5", ranks=ranks) as process:
        press_ctrl_c(process)
    result = wait(process)
    assert result.returncode == 0
    assert len(messages(result)) == 1
    assert Solution.load("r.h5").summary.converged


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("fault", ["pause", "freeze"])
@pytest.mark.parametrize("place", ["step", "write"])
def test_a_second_ctrl_c_gets_out(ranks, fault, place):
    job = (*ITERATIVE, "--checkpoint", "saved", "--output", "r.h5")
    with held(place, 2, *job, fault=fault, ranks=ranks) as process:
        press_ctrl_c(process)
        assert process.poll() is None
        press_ctrl_c(process)
        result = wait(process, timeout=60)
    if ranks == 1:  # mpirun answers the second one itself, with any status
        assert result.returncode == (130 if fault == "pause" else -signal.SIGKILL)
    assert "Traceback" not in result.stderr
    assert not Path("r.h5").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "task", "channel", "ranks"),
    [("read", "reading the input", pty.openpty, 1), ("sample", "sampling the data", os.pipe, 2)],
)
def test_a_long_set_up_speaks_even_from_compiled_code(place, task, channel, ranks):
    reader, writer = channel()
    with (
        held(place, 1, *PROBLEM, "--quiet", fault="freeze") as quiet,
        held(place, 1, *PROBLEM, fault="freeze", stderr=writer, ranks=ranks) as process,
    ):
        heard = ""
        while f"setting up: {task} (" not in heard:
            assert select.select([reader], [], [], TIMEOUT)[0]
            heard += os.read(reader, 1000).decode()
        quiet.terminate()
        process.terminate()
    wait(process)
    assert wait(quiet).stderr == ""


def test_no_output_is_pointed_out():
    result = solve(*PROBLEM)
    (message,) = messages(result)
    assert message.startswith("note: nothing was saved")
    assert result.stdout.startswith("Converged")


@pytest.mark.parametrize("lost", ["unread", slow("closed")])
def test_lost_streams_end_no_command(lost):
    reader, writer = os.pipe()
    os.close(reader)
    streams = {"stdout": writer, "stderr": writer}
    if lost == "closed":
        streams = {"preexec_fn": lambda: os.closerange(1, 3)}
    assert solve(*ITERATIVE, "--output", "r.h5", **streams).returncode == 0
    assert Solution.load("r.h5").summary.converged
    assert run("-m", "pint_mpi.export", "absent.h5", **streams).returncode == 2
    assert run("-m", "pint_mpi.plot", "--help", **streams).returncode == 0


@pytest.mark.slow
def test_a_closed_standard_error_leaves_the_json_alone():
    assert summary(*PROBLEM, preexec_fn=lambda: os.close(2))["converged"]


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_summary_lost_to_a_full_disk_is_an_error():
    with open("/dev/full", "w") as full:
        result = solve(*PROBLEM, "--output", "r.h5", stdout=full)
    assert result.returncode == 1
    assert messages(result) == [
        "error: could not write to standard output: No space left on device"
    ]
    assert Solution.load("r.h5").summary.converged
