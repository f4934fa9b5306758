"""Timing whole processes, and printing tables."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

CASES = Path(__file__).with_name("cases")
MPIRUN = shutil.which("mpirun", path=str(Path(sys.executable).parent)) or "mpirun"
LAUNCHER = f"{shlex.quote(MPIRUN)} -n {{ranks}}"
TIMEOUT = 1800.0

Run = dict[str, Any]  # a process's JSON output, with its `wall` and `cpu` seconds


def module(name: str, *arguments: object, ranks: int = 1, launcher: str | None = None) -> list[str]:
    """A command. With no launcher given, one rank runs as a plain process."""
    words = shlex.split(launcher or LAUNCHER) if launcher or ranks > 1 else []
    if launcher and "{ranks}" not in launcher:
        words += ["-n", "{ranks}"]
    words = [word.replace("{ranks}", str(ranks)) for word in words]
    return [*words, sys.executable, "-m", name, *map(str, arguments)]


def solve(*arguments: object, ranks: int = 1, launcher: str | None = None) -> list[str]:
    return module("pint_mpi.solve", *arguments, "--json", "--quiet", ranks=ranks, launcher=launcher)


def case(name: str) -> Path:
    return CASES / f"{name}.toml"


def output_of(command: Sequence[str], timeout: float = TIMEOUT) -> str:
    try:
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
    except OSError as error:
        sys.exit(f"cannot start {command[0]}: {error.strerror}")
    with process:
        try:
            output, errors = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # which a launcher passes on to its ranks
            sys.exit(f"{shlex.join(command)} took more than {timeout:g} s")
    if process.returncode:
        sys.exit(f"{shlex.join(command)} failed with status {process.returncode}:\n{errors}")
    return output


def run(command: Sequence[str], timeout: float = TIMEOUT) -> Run:
    start, used = perf_counter(), _cpu_seconds()
    output = output_of(command, timeout)
    return {"wall": perf_counter() - start, "cpu": _cpu_seconds() - used} | json.loads(output)


def _cpu_seconds() -> float:
    """Of the processes that have ended so far."""
    times = os.times()
    return times.children_user + times.children_system


def medians(commands: Sequence[Sequence[str]], repeats: int, timeout: float = TIMEOUT) -> list[Run]:
    """Run the commands in turn, `repeats` times over, so that a slow spell hits them all."""
    rounds = [[run(command, timeout) for command in commands] for _ in range(repeats)]
    return [middle(runs) for runs in zip(*rounds, strict=True)]


def middle(runs: Sequence[Run]) -> Run:
    """The first run, with each time replaced by its median."""
    result = dict(runs[0])
    for clock in result.keys() & {"wall", "cpu"}:
        result[clock] = median(each[clock] for each in runs)
    if isinstance(result.get("seconds"), dict):
        result["seconds"] = {
            k: median(each["seconds"][k] for each in runs) for k in result["seconds"]
        }
    return result


def rank_grid(summary: Run) -> str:
    return f"{summary['ranks'] // summary['space_ranks']} × {summary['space_ranks']}"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, printed row by row as the rows come."""

    def show(cells: Sequence[object]) -> None:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    show(header)
    show(["---"] * len(header))
    for row in rows:
        show(row)
    print(flush=True)
