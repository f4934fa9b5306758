"""Where the solve phase goes on one rank and on two, beside what two cores can give at all.

The ceiling is two processes side by side that each solve half of the steps and exchange nothing.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor

from .running import Run, case, middle, run, solve, table

PARTS = {"shifted_solve": "step (b)", "fft": "FFTs", "operator": "K", "transpose": "transposes"}


def halves(name: str, steps: int) -> Run:
    """The slower of the two."""
    with ThreadPoolExecutor(2) as pool:
        both = pool.map(run, [solve(case(name), "--steps", steps // 2)] * 2)
        return max(both, key=lambda each: each["seconds"]["solve"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="variable")
    parser.add_argument("--repeats", type=int, default=15)
    arguments = parser.parse_args()
    rounds = []
    for _ in range(arguments.repeats):
        one, two = (run(solve(case(arguments.case), ranks=ranks)) for ranks in (1, 2))
        rounds.append([one, two, halves(arguments.case, one["steps"])])
    results = [middle(runs) for runs in zip(*rounds, strict=True)]
    rows = []
    for label, result in zip(["1 rank", "2 ranks", "two halves"], results, strict=True):
        seconds = [f"{result['seconds'][part]:.2f}" for part in ("solve", *PARTS)]
        gain = results[0]["seconds"]["solve"] / result["seconds"]["solve"]
        rows.append([label, result["iterations"], *seconds, f"{gain:.2f}×"])
    table(["run", "iterations", "solve phase, s", *PARTS.values(), "gain"], rows)


if __name__ == "__main__":
    main()
