"""That the benchmarks run and count rightly. No time is asserted."""

import csv
import json
import shutil
import subprocess
import sys

import pytest

from benchmarks import elements

from commands import ROOT, run, summary

pytestmark = pytest.mark.slow


def benchmark(name, *arguments, **options):
    result = run("-m", f"benchmarks.{name}", *arguments, cwd=ROOT, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize(
    ("name", "objective"),
    [("sine", 0.02890233341), ("variable", 0.01857454316), ("local", 0.01393726090)],
)
def test_the_cases_reach_their_stated_objectives(name, objective):
    found = summary(ROOT / "benchmarks" / "cases" / f"{name}.toml", ranks=2)
    assert found["objective"] == pytest.approx(objective, rel=1e-9)


def test_the_rivals_reach_the_products_objective():
    assert benchmark("compare", "--cases", "easy", "--repeats", 1).count("0.03178185323") == 4


def test_the_finite_element_rival_reaches_the_products_objective(tmp_path):
    problem = elements.problem_file("P2 25,000", tmp_path, cells=3)
    expected = summary(problem)["objective"]
    assert elements.control_cg(tmp_path)["objective"] == pytest.approx(expected, rel=1e-7)


def test_a_version_beside_itself_takes_as_many_iterations():
    rows = benchmark("versions", sys.executable, "--cases", "variable", "--repeats", 1)
    assert "| variable | 12, 12 |" in rows


def test_the_profile_has_one_rank_two_ranks_and_two_halves():
    rows = benchmark("two_ranks", "--case", "small", "--repeats", 1).splitlines()[2:5]
    assert [row.split(" | ")[0] for row in rows] == ["| 1 rank", "| 2 ranks", "| two halves"]
    assert rows[0].endswith("| 1.00× |")


def test_scaling_keeps_oversubscribed_runs_out_of_the_speed_figures(tmp_path):
    one = summary("--cells", 8, "--steps", 4)
    for ranks, seconds in ((1, 6.0), (2, 4.0), (4, 1.0)):
        run_summary = one | {"ranks": ranks, "cores": 2, "steps": 4 * ranks}
        run_summary["seconds"] = one["seconds"] | {"solve": seconds, "total": seconds + 4}
        del run_summary["space_ranks"]  # as in the summaries of version 0.1.0
        (tmp_path / f"{ranks}.json").write_text(json.dumps(run_summary))
    benchmark("scaling", "weak", "--gather", tmp_path, "--output", tmp_path)
    with (tmp_path / "weak.csv").open() as file:
        rows = list(csv.DictReader(file))
    solve = [(row["oversubscribed"], row["speedup"], row["efficiency"]) for row in rows]
    assert solve == [("False", "1.0", "1.0"), ("False", "3.0", "1.5"), ("True", "", "")]
    whole = [(row["space_ranks"], row["total_speedup"], row["total_efficiency"]) for row in rows]
    assert whole == [("1", "1.0", "1.0"), ("1", "2.5", "1.25"), ("1", "", "")]


def test_scaling_through_a_launcher(tmp_path):
    arguments = (
        "--ranks",
        1,
        2,
        "--steps",
        5,
        "--repeats",
        1,
        "--output",
        tmp_path,
        "--",
        "--cells",
        8,
    )
    assert "| 2 | 10 |" in benchmark("scaling", "weak", *arguments)
    assert (tmp_path / "weak.png").exists()


def test_weak_scaling_grows_and_divides_space(tmp_path):
    arguments = ("--grow", "space", "--space-ranks", 6, "--steps", 5, "--repeats", 1)
    shown = benchmark("scaling", "weak", *arguments, "--output", tmp_path, "--", "--cells", 10)
    assert "| 1 | 5 | 81 | 1 × 1 |" in shown
    assert "| 2 | 5 | 169 | 1 × 2 |" in shown


@pytest.mark.parametrize(
    ("kind", "grow", "sizes"),
    [
        ("strong", "time", ["10 --cells 8,4", "10 --cells 8,4"]),
        ("weak", "time", ["10 --cells 8,4", "640 --cells 8,4"]),
        ("weak", "space", ["10 --cells 8,4", "10 --cells 64,32"]),
        ("weak", "both", ["10 --cells 8,4", "40 --cells 32,16"]),
    ],
)
def test_a_sweep_sizes_and_divides_its_jobs(tmp_path, kind, grow, sizes):
    sweep = shutil.copy(ROOT / "slurm" / "sweep.sh", tmp_path)
    (tmp_path / "submit.sh").write_text('#!/bin/sh\necho "$*" >>jobs\necho 1\n')
    (tmp_path / "submit.sh").chmod(0o755)
    options = ["--space-ranks=12", "p.toml", "--grow", grow, "--cells", "8,4"]
    subprocess.run([sweep, kind, "out", "10", "1 64", *options], cwd=tmp_path, check=True)
    one, many, plot = (tmp_path / "jobs").read_text().splitlines()
    assert one.endswith(f".json p.toml --steps {sizes[0]} --space-ranks 1")
    assert many.endswith(f".json p.toml --steps {sizes[1]} --space-ranks 4")
    assert f"{kind} --grow {grow} " in plot


def test_the_projection_counts_the_traffic_of_a_real_run():
    problem = "variable --cells 32 --steps 64 --space-ranks 1"
    network = ("--latency", 1, "--bandwidth", 1e6)
    shown = benchmark("projection", "--problems", problem, "--ranks", 2, *network)
    lines = [line.strip("| ").split(" | ") for line in shown.splitlines() if line.startswith("|")]
    point = dict(zip(lines[0], lines[2], strict=True))
    iterations, busiest = int(point["iterations"]), float(point["busiest rank, s"])
    messages, megabytes = int(point["messages"]), float(point["MB sent"])

    # Each transpose sends half of a rank's 32 steps or 17 complex frequencies, and each scan a row
    # from one of the two ranks. Twelve scans serve the right-hand side, recovery and summary.
    of_steps, of_spectra, scans = 2 * iterations, 4 * iterations, 12 + 2 * iterations
    rows = (32 * of_steps + 34 * of_spectra + scans) / 2
    expected = (of_steps + of_spectra + scans / 2, 8e-6 * 31**2 * rows)
    assert (messages, megabytes) == pytest.approx(expected, rel=0.05)

    seconds = busiest + messages + 2 * int(point["reductions"]) + megabytes
    assert float(point["projection, s"]) == pytest.approx(seconds, abs=0.1)
    stages = [float(cell) for cell in lines[5][2:]]
    assert len(stages) == 5
    assert min(stages) >= 0
    assert sum(stages) == pytest.approx(busiest, abs=0.03)


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_hot_plate_from_its_mesh_file(ranks, tmp_path):
    benchmark("plate", 1, "mesh", tmp_path / "plate.msh")
    problem = shutil.copy(ROOT / "benchmarks" / "cases" / "plate.toml", tmp_path)
    assert summary(problem, ranks=ranks)["objective"] == pytest.approx(105.3583953, rel=1e-9)
