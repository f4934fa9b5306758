"""Strong and weak scaling of the solve phase and of the whole run: a CSV file and a plot.

Weak scaling grows the steps, a grid's cells or both, so that their product follows the ranks.
Arguments after `--` go to the solver. Runs with more ranks than cores are marked in the CSV file
and left out of every speed figure.
"""

import argparse
import csv
import json
import math
import sys
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from .running import LAUNCHER, TIMEOUT, Run, case, medians, middle, rank_grid, run, solve, table

PHASES = ("operator", "fft", "transpose", "shifted_solve", "reduction")
Row = dict[str, Any]


def space_ranks(text: str) -> int | None:
    if text == "auto":
        return None
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def grid_cells(problem: list[Any]) -> tuple[int, ...]:
    """Those of the problem that the solver's arguments describe."""
    from pint_mpi import Grid, InputError
    from pint_mpi._cli.arguments import load_problem, make_parser

    try:
        space = load_problem(make_parser("solve", "").parse_args(list(map(str, problem)))).space
    except InputError as error:
        sys.exit(str(error))
    if not isinstance(space, Grid):
        sys.exit("only a grid can grow in space; use --grow time")
    return space.cells


def grown(grow: str, steps: int, cells: tuple[int, ...], ranks: int) -> list[object]:
    """The solver's options for `ranks` times the size. Every growing axis gains the same factor."""
    if grow == "time":
        return ["--steps", steps * ranks]
    factor = ranks ** (1 / (len(cells) + (grow == "both")))
    if grow == "both":
        steps = int(steps * factor + 0.5)
    return ["--steps", steps, "--cells", ",".join(str(int(n * factor + 0.5)) for n in cells)]


def measure(arguments: argparse.Namespace, options: list[str]) -> list[Run]:
    problem, launcher = [arguments.problem, *options], arguments.launcher
    steps = arguments.steps or run(solve(*problem, "--dry-run", launcher=launcher))["steps"]
    cells = () if arguments.grow == "time" else grid_cells(problem)
    commands = []
    for ranks in sorted(set(arguments.ranks)):
        point = grown(arguments.grow, steps, cells, ranks if arguments.kind == "weak" else 1)
        if arguments.space_ranks:
            point += ["--space-ranks", math.gcd(arguments.space_ranks, ranks)]
        commands.append(solve(*problem, *point, ranks=ranks, launcher=launcher))
    return medians(commands, arguments.repeats, arguments.timeout)


def gather(paths: list[Path]) -> list[Run]:
    """The summaries in these files, or in the .json files of these folders."""
    runs = []
    for path in (file for p in paths for file in (sorted(p.glob("*.json")) if p.is_dir() else [p])):
        try:
            summary = json.loads(path.read_text())
            if not summary["converged"] or summary["resumed_from"] is not None:
                raise ValueError("it is not one whole, converged solve")
            runs.append({"space_ranks": 1} | summary)
        except (OSError, ValueError, KeyError, TypeError) as error:
            print(f"leaving out {path}: {error}", file=sys.stderr)
    grid = itemgetter("ranks", "space_ranks")
    return [middle(list(same)) for _, same in groupby(sorted(runs, key=grid), grid)]


def is_one_sweep(kind: str, grow: str, runs: list[Run]) -> bool:
    if kind == "strong":
        return len({(r["unknowns"], r["steps"]) for r in runs}) == 1
    if grow == "time":
        return len({(r["unknowns"], r["steps"] / r["ranks"]) for r in runs}) == 1
    if not runs or (grow == "space" and len({r["steps"] for r in runs}) > 1):
        return False
    # Whole cells, and boundaries without unknowns, keep a rank's share only roughly the same.
    shares = [r["unknowns"] * r["steps"] / r["ranks"] for r in runs]
    return max(shares) < 2 * min(shares)


def gains(summary: Run, base: Run | None, phase: str) -> tuple[float | None, float | None]:
    """The speed-up, scaled by the steps times the unknowns, and the efficiency."""
    if base is None or summary["ranks"] > summary["cores"]:
        return None, None
    growth = summary["steps"] * summary["unknowns"] / (base["steps"] * base["unknowns"])
    speedup = growth * base["seconds"][phase] / summary["seconds"][phase]
    return speedup, speedup * base["ranks"] / summary["ranks"]


def tabulate(runs: list[Run]) -> list[Row]:
    """Speed-ups are over the fair run with the fewest ranks."""
    base, rows = next((r for r in runs if r["ranks"] <= r["cores"]), None), []
    for summary in runs:
        row = {key: summary[key] for key in ("ranks", "cores", "steps", "unknowns", "iterations")}
        row["oversubscribed"] = row["ranks"] > row["cores"]
        row["speedup"], row["efficiency"] = gains(summary, base, "solve")
        row |= {"objective": summary["objective"]} | summary["seconds"]
        row["space_ranks"] = summary["space_ranks"]
        row["total_speedup"], row["total_efficiency"] = gains(summary, base, "total")
        rows.append(row)
    return rows


def plot(kind: str, rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    fair = [row for row in rows if not row["oversubscribed"]]
    ranks, figure = [row["ranks"] for row in fair], Figure((11, 3.4), layout="constrained")
    speedup, efficiency, phases = figure.subplots(1, 3)
    speedup.loglog(ranks, [count / ranks[0] for count in ranks], "k:", label="ideal", base=2)
    for prefix, label in (("", "solve phase"), ("total_", "whole run")):
        speedup.plot(ranks, [row[f"{prefix}speedup"] for row in fair], "o-", label=label)
        efficiency.semilogx(ranks, [row[f"{prefix}efficiency"] for row in fair], "o-", base=2)
    speedup.set_ylabel("speed-up" if kind == "strong" else "scaled speed-up")
    efficiency.set(ylabel="efficiency", ylim=(0, max(1.1, efficiency.get_ylim()[1])))
    grids, bottom = [rank_grid(row) for row in fair], [0.0] * len(fair)
    remainders = {"rest of the solve": "solve", "rest of the run": "total"}
    for phase in (*PHASES, *remainders):
        heights = [
            max(row[remainders[phase]] - low, 0) if phase in remainders else row[phase]
            for row, low in zip(fair, bottom, strict=True)
        ]
        phases.bar(grids, heights, bottom=bottom, label=phase)
        bottom = [low + height for low, height in zip(bottom, heights, strict=True)]
    phases.tick_params("x", labelrotation=45)
    phases.set_ylabel("seconds, slowest rank")
    phases.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    speedup.legend()
    for axes in (speedup, efficiency):
        axes.set_xticks(ranks, list(map(str, ranks)))
    figure.supxlabel("ranks; under the bars, in time × in space", fontsize="medium")
    left_out = ", ".join(str(row["ranks"]) for row in rows if row["oversubscribed"])
    note = f"; left out, with more ranks than cores: {left_out}" if left_out else ""
    figure.suptitle(f"{kind.capitalize()} scaling{note}")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("strong", "weak"))
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--problem", type=Path, default=case("variable"))
    parser.add_argument(
        "--steps", type=int, help="in all, or on one rank if weak; by default the file's"
    )
    parser.add_argument(
        "--grow", choices=("time", "space", "both"), default="time", help="what grows, if weak"
    )
    parser.add_argument(
        "--space-ranks",
        type=space_ranks,
        metavar="auto|P_x",
        help="each run takes the greatest common divisor of P_x and its ranks",
    )
    parser.add_argument("--launcher", default=LAUNCHER, help="such as 'srun --mpi=pmi2 -n {ranks}'")
    parser.add_argument("--gather", type=Path, nargs="+", help="run nothing; read --json summaries")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--timeout", type=float, default=TIMEOUT, help="seconds for one run")
    parser.add_argument("--output", type=Path, default=Path("results"), help="a folder")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    arguments, options = parser.parse_args(sys.argv[1:split]), sys.argv[split + 1 :]
    arguments.output.mkdir(parents=True, exist_ok=True)
    runs = gather(arguments.gather) if arguments.gather else measure(arguments, options)
    if arguments.gather and not is_one_sweep(arguments.kind, arguments.grow, runs):
        hint = f" with --grow {arguments.grow}" if arguments.kind == "weak" else ""
        sys.exit(f"these {len(runs)} runs do not make one {arguments.kind} scaling sweep{hint}")
    rows = tabulate(runs)
    with (arguments.output / f"{arguments.kind}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    header = ["ranks", "steps", "unknowns", "P_t × P_x", "iterations"]
    header += ["solve, s", "speed-up", "efficiency", "whole run, s", "speed-up", "efficiency"]
    figures = ("solve", "speedup", "efficiency", "total", "total_speedup", "total_efficiency")
    table(
        header,
        (
            [row["ranks"], row["steps"], row["unknowns"], rank_grid(row), row["iterations"]]
            + ["oversubscribed" if row["oversubscribed"] else f"{row[key]:.2f}" for key in figures]
            for row in rows
        ),
    )
    if all(row["oversubscribed"] for row in rows):
        sys.exit("every run had more ranks than cores, so there is nothing to plot")
    plot(arguments.kind, rows, arguments.output / f"{arguments.kind}.png")


if __name__ == "__main__":
    main()
