"""The tutorial's commands run, and give the figures that it shows."""

import re
import shutil

import numpy as np
import pytest

from commands import ROOT, run

TEXT = (ROOT / "docs/tutorial.md").read_text()


def shown(language, place=0):
    return re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)[place]


def test_the_problem_is_the_example():
    assert shown("toml") == (ROOT / "examples/platen.toml").read_text()


@pytest.mark.slow
def test_the_commands_give_what_is_shown(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    commands = re.findall(r"^    python (.*)$", TEXT, re.MULTILINE)
    results = [run(*command.split(), cwd=tmp_path) for command in commands]
    assert [result.returncode for result in results] == [0] * 5, results
    assert not any("warning" in result.stderr for result in results)
    solved, _, _, simulated, dearer = (result.stdout for result in results)

    for place, summary in enumerate((solved, simulated)):
        objective, misfit = shown("text", place).splitlines()
        printed = re.search(r"objective +(\S+)", summary)[1]
        assert float(printed) == pytest.approx(float(objective.split()[1]), rel=1e-7)
        assert misfit in summary
    assert (tmp_path / "platen.png").read_bytes().startswith(b"\x89PNG")

    header, *rows = (tmp_path / "platen.csv").read_text().splitlines()
    shown_header, *shown_rows = shown("csv").splitlines()
    assert (header, len(rows)) == (shown_header, 40)
    rounded = np.loadtxt(shown_rows, delimiter=",")
    assert np.loadtxt(rows[:2], delimiter=",") == pytest.approx(rounded, abs=0.05)

    measured = re.search(r"(\S+) rms, (\S+) at most", dearer).groups()
    assert "| 1e-3 | {:.2f} | {:.2f} |".format(*map(float, measured)) in TEXT
