"""The commands of the tutorial on the paper's problem run, and print what it shows."""

import re
import shutil

import pytest

from commands import ROOT, run

TEXT = (ROOT / "docs/tutorial-paper.md").read_text()


def shown(language):
    return re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)


def test_the_problem_is_the_example():
    assert shown("toml") == [(ROOT / "examples/local_heating.toml").read_text()]


@pytest.mark.slow
def test_the_commands_give_what_is_shown(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    results = []
    for ranks, command in re.findall(r"^    (?:mpirun -n (\d+) )?python (.*)$", TEXT, re.MULTILINE):
        launch = {"ranks": int(ranks)} if ranks else {}
        results.append(run(*command.split(), cwd=tmp_path, **launch))
    assert [result.returncode for result in results] == [0] * 4, results
    for lines, result in zip(shown("text"), results[:2], strict=True):
        assert set(lines.splitlines()) <= set(result.stdout.splitlines())
    assert (tmp_path / "spot.png").read_bytes().startswith(b"\x89PNG")
