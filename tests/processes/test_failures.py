"""Failures, with real processes."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

from pint_mpi import Solution

from commands import is_waiting_note, run, solve, start, summary, wait

FAULTY = Path(__file__).with_name("faulty.py")
PROBLEM = ("--cells", "24", "--steps", "20")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("expected") / "result.h5"
    summary(*PROBLEM, "--output", path)
    return Solution.load(path)


def assert_same(path, expected):
    found = Solution.load(path)
    for name in ("state", "adjoint", "control"):
        wanted = getattr(expected, name)
        np.testing.assert_allclose(getattr(found, name), wanted, atol=1e-6 * np.abs(wanted).max())
    assert found.summary.iterations == expected.summary.iterations
    return found.summary


@pytest.mark.parametrize("fault", ["raise step 3", "raise sample 1", "kill step 3"])
def test_a_failure_on_one_rank_ends_the_job(fault):
    result = wait(start(FAULTY, "1", *fault.split(), *PROBLEM, ranks=3), timeout=30)
    assert result.returncode not in (0, 2, 3, 75)
    assert result.stderr.count("RuntimeError: injected") == fault.startswith("raise")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGUSR1", "SIGUSR2", "SIGTERM"])
def test_a_signal_stops_with_a_checkpoint(name, expected, tmp_path):
    job = (*PROBLEM, "--checkpoint", tmp_path / "saved", "--output", tmp_path / "result.h5")
    assert run(FAULTY, "1", name, "step", "4", *job, ranks=2).returncode == 75
    assert not (tmp_path / "result.h5").exists()
    summary(*job, ranks=3)
    assert assert_same(tmp_path / "result.h5", expected).resumed_from == 4


@pytest.mark.slow
def test_a_signal_from_outside(tmp_path):
    process = start("-m", "pint_mpi.solve", "--steps", 2000, "--checkpoint", tmp_path)
    first = next(line for line in process.stderr if not is_waiting_note(line))
    assert first.startswith("iteration")
    os.kill(process.pid, signal.SIGTERM)
    assert wait(process).returncode == 75


def test_the_wall_time_stops_after_an_iteration(tmp_path):
    result = solve(*PROBLEM, "--checkpoint", tmp_path, "--walltime", 0.001, ranks=2)
    assert result.returncode == 75
    assert result.stderr.count("after iteration 1,") == 1
    assert solve("--checkpoint", tmp_path).returncode == 2


@pytest.mark.parametrize(
    "seed",
    [
        seed if seed in (1, 2, 3) else pytest.param(seed, marks=pytest.mark.slow)
        for seed in range(20)
    ],
)
def test_a_job_killed_at_any_moment_reruns_to_the_same_answer(seed, expected, tmp_path):
    rng, output = np.random.default_rng(seed), tmp_path / "result.h5"
    # Each place, with how often rank 0 passes it.
    place, passes = [("step", 10), ("row", 300), ("rename", 19), ("write", 9), ("flush", 30)][
        seed % 5
    ]
    job = (
        *PROBLEM,
        "--checkpoint",
        tmp_path / "saved",
        "--checkpoint-interval",
        0,
        "--output",
        output,
    )
    killed = run(FAULTY, "0", "kill", place, rng.integers(1, passes), *job, ranks=2)
    assert killed.returncode not in (0, 2, 3, 75)
    assert not output.exists()
    rerun = summary(*job, ranks=1 + seed % 3)
    assert not [warning for warning in rerun["warnings"] if "damaged" in warning]
    assert_same(output, expected)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result.h5", "saved"]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["0 kill own_rows 3", "1 kill own_rows 2", "1 raise own_rows 2"])
def test_a_rank_that_dies_over_its_rows_leaves_the_earlier_result(fault, expected, tmp_path):
    (output := tmp_path / "result.h5").write_text("the earlier result")
    job = (*PROBLEM, "--output", output, "--force")
    result = wait(start(FAULTY, *fault.split(), *job, ranks=2), timeout=60)
    assert result.returncode not in (0, 2, 3, 75)
    assert result.stderr.count("RuntimeError: injected") == ("raise" in fault)
    assert output.read_text() == "the earlier result"
    summary(*job)
    assert_same(output, expected)
    assert os.listdir(tmp_path) == ["result.h5"]


@pytest.mark.slow
@pytest.mark.parametrize(("rank", "place"), [(0, "write"), (1, "own_rows")])
def test_a_full_disk_keeps_the_earlier_result_and_the_checkpoint(rank, place, expected, tmp_path):
    (output := tmp_path / "result.h5").write_text("the earlier result")
    job = (*PROBLEM, "--checkpoint", tmp_path / "saved", "--output", output, "--force")
    result = run(FAULTY, rank, "fill", place, "1", *job, ranks=2)
    assert result.returncode == 1
    assert result.stderr.count("could not write") == 1
    assert "Traceback" not in result.stderr
    assert output.read_text() == "the earlier result"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result.h5", "saved"]
    summary(*job)
    assert assert_same(output, expected).resumed_from == expected.summary.iterations


@pytest.mark.slow
def test_a_checkpoint_that_cannot_be_written_leaves_the_one_before(expected, tmp_path):
    job = (*PROBLEM, "--checkpoint", tmp_path / "saved", "--walltime", 0)
    assert solve(*job).returncode == 75
    result = run(FAULTY, "1", "fill", "step", "1", *job, ranks=2)
    assert result.returncode == 1
    assert "could not write a checkpoint" in result.stderr
    assert summary(*job[:-2])["resumed_from"] == 1
