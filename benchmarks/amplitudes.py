"""The time and the memory of method condensed as steps times actuators grow, on 41 nodes."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from .running import run, solve, table

BAR = """
[time]
horizon = 1800
steps = {steps}
[grid]
cells = [40]
extent = [[0, 0.2]]
conductivity = 167
capacity = 2.42e6
boundary.all = {{ robin = 200, ambient = 20 }}
[state]
initial = 20
{state}
[objective]
gamma = 1e-14
target = "min(20 + t / 6, 120) - 100 * max(t - 1200, 0) / 600 * (x > 0.1)"
{objective}
[control]
actuators = [{heaters}]
lower = 0
upper = {most}
{control}
"""
CASES: dict[str, dict[str, str]] = {
    "bounds": {},
    "and a rate": {"control": "rate = {rate}"},
    "and a cap": {"state": "upper = 115"},
    "and both": {"control": "rate = {rate}", "state": "upper = 115"},
    "and a weight in time": {"objective": 'weight = "1 + t / 600"'},
    "and one in space and time": {"objective": 'weight = "1 + sin(x * t / 100)"'},
}


def problem(case: str, amplitudes: int, actuators: int) -> str:
    """A bar's heaters saturate on the ramp, and are off where it must cool."""
    heaters = ", ".join(f"{{ at = [{0.2 * (k + 0.5) / actuators}] }}" for k in range(actuators))
    keys = dict.fromkeys(("state", "objective", "control"), "") | CASES[case]
    most = 1.1e5 / actuators
    keys["control"] = keys["control"].format(rate=most / 200)
    return BAR.format(steps=amplitudes // actuators, heaters=heaters, most=most, **keys)


def rows(path: Path, cases: list[str], sizes: list[int], actuators: int) -> Iterator[list[object]]:
    for case in cases:
        for size in sizes:
            path.write_text(problem(case, size, actuators))
            command = solve(path, "--method", "condensed")
            result, estimate = run(command), run([*command, "--dry-run"])["memory_bytes_per_rank"]
            megabytes = [f"{peak / 1e6:.0f}" for peak in (result["peak_memory_bytes"], estimate)]
            yield [case, result["steps"], actuators, f"{result['wall']:.1f}", *megabytes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 2000, 5000], help="N·m")
    parser.add_argument("--actuators", type=int, default=10)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        table(
            ["case", "N", "m", "seconds", "peak, MB", "--dry-run, MB"],
            rows(Path(folder, "bar.toml"), arguments.cases, arguments.sizes, arguments.actuators),
        )


if __name__ == "__main__":
    main()
