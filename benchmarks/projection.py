"""A projection of the whole run to a core a rank, from runs on however few cores there are.

It adds the busiest rank's measured CPU seconds outside MPI, start-up and set-up included, to the
fullest rank's counted traffic at a stated latency and bandwidth. It leaves out the launch, MPI's
own start, broadcasts and gathers, waits for other ranks, and contention for memory and files.
"""

import argparse
import json
import os
import shlex
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from math import ceil, log2
from pathlib import Path
from tempfile import TemporaryDirectory

from .busiest_rank import busy_seconds
from .running import TIMEOUT, Run, case, module, rank_grid, table
from .stages import STAGES

TINY = ["--cells", "8", "--steps", "4"]
HEADER = ["problem", "P_t × P_x", "iterations", "busiest rank, s", "less tiny, s"]
HEADER += ["speed-up at best", "peak above tiny, MB", "messages", "reductions", "MB sent"]
HEADER += ["projection, s"]


def measure(problem: list[str], ranks: int, timeout: float) -> Run:
    """A run's summary, with the busiest rank's seconds and stages, and each rank's traffic."""
    with TemporaryDirectory() as folder:
        seconds, output = busy_seconds(
            ranks, module("benchmarks.stages", folder, *problem), timeout
        )
        records = {pid: json.loads(Path(folder, f"{pid}.json").read_text()) for pid in seconds}
    busiest = max(seconds, key=lambda pid: seconds[pid])
    ends = [0, *(records[busiest]["ends"][stage] for stage in STAGES[:-1]), seconds[busiest]]
    return json.loads(output) | {
        "busiest": seconds[busiest],
        "stages": [after - before for before, after in pairwise(ends)],
        "traffic": [Counter(record["traffic"]) for record in records.values()],
    }


def project(point: Run, latency: float, bandwidth: float) -> tuple[float, Counter[str]]:
    """The projected seconds, and the traffic of the rank that spends longest on the network."""
    hops = 2 * ceil(log2(point["ranks"]))  # of a reduction, up a tree and down

    def network_seconds(traffic: Counter[str]) -> float:
        messages = traffic["messages"] + hops * traffic["reductions"]
        return messages * latency + traffic["bytes"] / bandwidth

    fullest = max(point["traffic"], key=network_seconds)
    return point["busiest"] + network_seconds(fullest), fullest


def solver_arguments(problem: str) -> list[str]:
    """From a file or the name of a case, and any options after it."""
    first, *options = [problem] if os.path.isfile(problem) else shlex.split(problem)
    return [str(case(first)) if case(first).is_file() else first, *options]


def problems(arguments: argparse.Namespace, folder: Path) -> Iterator[tuple[str, list[str]]]:
    for problem in arguments.problems:
        yield problem, solver_arguments(problem)
    for r in arguments.plate:
        from .plate import problem_file

        yield f"plate, R = {r}", [str(problem_file(r, folder))]


def rows(arguments: argparse.Namespace, folder: Path, stages: list[list]) -> Iterator[list]:
    """Measure each point, yield its row under HEADER, and add its row to `stages`."""
    counts = sorted(set(arguments.ranks))
    tiny = {ranks: measure(TINY, ranks, arguments.timeout) for ranks in counts}
    for name, problem in problems(arguments, folder):
        work = {}
        for ranks in counts:
            point = measure(problem, ranks, arguments.timeout)
            work[ranks] = point["busiest"] - tiny[ranks]["busiest"]
            memory = point["peak_memory_bytes"] - tiny[ranks]["peak_memory_bytes"]
            seconds, traffic = project(point, arguments.latency, arguments.bandwidth)
            resolved = min(work[counts[0]], work[ranks]) > 0
            stages.append([name, rank_grid(point), *(f"{each:.2f}" for each in point["stages"])])
            yield [
                name,
                rank_grid(point),
                point["iterations"],
                f"{point['busiest']:.2f}",
                f"{work[ranks]:.2f}",
                f"{work[counts[0]] / work[ranks]:.1f}" if resolved else "too small",
                f"{memory / 1e6:.0f}",
                traffic["messages"],
                traffic["reductions"],
                f"{traffic['bytes'] / 1e6:.1f}",
                f"{seconds:.2f}",
            ]
    for point in tiny.values():
        stages.append(["tiny", rank_grid(point), *(f"{each:.2f}" for each in point["stages"])])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--problems", nargs="+", default=[], help="files or cases: cube 'variable --cells 256'")
    add("--plate", type=int, nargs="+", default=[], metavar="R", help="cells of 1/R cm")
    add("--ranks", type=int, nargs="+", default=[1, 64], help="speed-ups are over the fewest")
    add("--latency", type=float, default=2e-6, help="seconds a message")
    add("--bandwidth", type=float, default=2e9, help="bytes a second, for each rank")
    add("--timeout", type=float, default=TIMEOUT, help="seconds for one run")
    arguments = parser.parse_args()
    if min(arguments.ranks) < 1 or arguments.bandwidth <= 0 or arguments.latency < 0:
        parser.error("--ranks and --bandwidth must be positive, and --latency not negative")
    if not arguments.problems and not arguments.plate:
        arguments.problems = ["variable", "sine"]
    network = f"{arguments.latency * 1e6:g} µs a message, {arguments.bandwidth / 1e9:g} GB/s a rank"
    print(f"Projection, with {network}. The last column is projected.\n")
    stages: list[list] = []
    with TemporaryDirectory() as folder:
        table(HEADER, rows(arguments, Path(folder), stages))
    print("The busiest rank's CPU seconds outside MPI, by stage.\n")
    table(["problem", "P_t × P_x", *STAGES], stages)


if __name__ == "__main__":
    main()
