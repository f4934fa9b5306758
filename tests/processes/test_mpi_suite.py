import os

import pytest

from commands import ROOT, SHARING_CORES, run, start, wait

SUITE = ("-m", "pytest", "-q", "--color=no", "-p", "no:cacheprovider")
TIMEOUT = 1500


def passed(ranks, folder, *selection):
    """How many tests passed on the rank where the fewest did."""
    env = {"PASSED_COUNTS_FOLDER": str(folder), "MPIEXEC_TIMEOUT": str(TIMEOUT)}
    if ranks <= (os.cpu_count() or 1):  # then sleeping only slows the ranks down
        env |= dict.fromkeys(SHARING_CORES, "0")
    result = wait(start(*SUITE, "--with-mpi", *selection, ranks=ranks, cwd=ROOT, env=env), TIMEOUT)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-9000:]
    counts = [int(path.read_text()) for path in folder.iterdir()]
    assert len(counts) == ranks
    return min(counts)


def test_the_quick_ones_on_two_ranks(tmp_path):
    assert passed(2, tmp_path, "tests/mpi", "-m", "not slow") > 400


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3, 5])
def test_on_ranks(ranks, tmp_path):
    left_out = ["--ignore", "tests/mpi/test_hard_regimes.py"] if ranks == 5 else []
    assert passed(ranks, tmp_path, "tests/mpi", *left_out) > 400


@pytest.mark.slow
def test_stopping_and_resuming_on_two_ranks(tmp_path):
    assert passed(2, tmp_path, "tests/mpi", "-k", "stopping_after") > 6


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [4, 6])
def test_on_grids_of_ranks(ranks, tmp_path):
    assert passed(ranks, tmp_path, "tests/mpi/test_parts.py") > 30


def test_skipping_them_is_a_failure():
    result = run(*SUITE, "tests/mpi", "-x", cwd=ROOT)
    assert result.returncode == 1
    assert "an MPI test was skipped" in result.stdout
