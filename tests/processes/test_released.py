"""What was written against a release still runs, and gives the same results."""

import pytest

from commands import ROOT, run

RELEASED = ROOT / "tests" / "released"


def test_a_program(tmp_path):
    result = run("-m", "mpi4py", RELEASED / "program.py", ranks=2, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (0, "passed\n"), result.stderr


@pytest.mark.slow
def test_the_command_lines(tmp_path):
    result = run(RELEASED / "command_lines.py", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (0, "passed\n"), result.stderr
