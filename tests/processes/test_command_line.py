import json
import os
import pty
import re
import sys

import numpy as np
import pytest

from pint_mpi import Solution, export

from commands import ROOT, is_waiting_note, run, solve, start, summary, wait

SMALL = ("--cells", "8", "--steps", "6")


@pytest.mark.slow
def test_64_ranks_give_the_answer_of_one():
    alone, many = summary(), summary(ranks=64)
    assert (many["ranks"], many["iterations"]) == (64, alone["iterations"])
    assert many["objective"] == pytest.approx(alone["objective"], rel=1e-8)
    assert alone["error"] < 1e-4


def test_the_summary_is_alone_on_standard_output_and_progress_is_a_line_an_iteration():
    result = solve(*SMALL, "--json", ranks=2)
    found = json.loads(result.stdout)
    lines = [line for line in result.stderr.splitlines() if not is_waiting_note(line)]
    assert len(found["residuals"]) - 1 == found["iterations"] == len(lines)
    assert found["residuals"][-1] <= 1e-8 < found["residuals"][-2]
    assert (
        found["seconds"]["total"] >= found["seconds"]["solve"] > found["seconds"]["transpose"] > 0
    )
    quiet = solve(*SMALL, "--quiet")
    assert (quiet.returncode, quiet.stdout[:9], quiet.stderr) == (0, "Converged", "")


def test_progress_is_a_bar_on_a_terminal():
    reader, writer = pty.openpty()
    result = wait(
        start(
            "-m",
            "pint_mpi.solve",
            *SMALL,
            stderr=writer,
            env={"TQDM_NCOLS": "80", "TQDM_NROWS": "9"},
        )
    )
    assert result.stdout.startswith("Converged in")
    assert re.search(rb"\riteration +2 +residual \S+ \|", os.read(reader, 10_000))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--stepz", "3"], "--stepz"),
        (["--steps", "0"], "steps"),
        (["--cells", "4,4,4"], "--cells"),
        (["--layout", "modes"], "constant coefficients"),
        (["absent.toml"], "absent.toml"),
        (["--output", "absent/result.h5"], "cannot write"),
        (["--checkpoint", f"{__file__}/inside"], "cannot write checkpoints"),
        (["--steps", "2000000000"], "memory"),
        (["--checkpoint", "same", "--output", "same"], "different names"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(arguments, cause):
    result = solve(*arguments, ranks=3)
    assert (result.returncode, result.stdout) == (2, "")
    (message,) = re.findall("^error: .*", result.stderr, re.MULTILINE)
    assert cause in message
    assert not re.search("Traceback|iteration ", result.stderr)


def test_not_converging_still_writes_a_marked_result(tmp_path):
    result = solve(*SMALL, "--max-iterations", 2, "--json", "--output", tmp_path / "r.h5", ranks=2)
    assert result.returncode == 3
    assert (
        json.loads(result.stdout)["converged"]
        is Solution.load(tmp_path / "r.h5").summary.converged
        is False
    )


def test_an_existing_result_is_kept_unless_forced(tmp_path):
    (path := tmp_path / "r.h5").write_text("precious")
    assert solve(*SMALL, "--output", path).returncode == 2
    assert path.read_text() == "precious"
    assert solve(*SMALL, "--output", path, "--force").returncode == 0
    assert Solution.load(path).state.shape == (7, 9, 9)


@pytest.mark.slow
def test_an_alpha_above_nu_gets_one_warning():
    result = solve(*SMALL, "--alpha", 0.2, "--quiet", ranks=2)
    assert result.returncode == 0
    assert result.stderr.count("warning: alpha = 0.2 is above ν") == 1


@pytest.mark.slow
def test_a_printed_example_is_a_problem_file_whose_options_flags_override(tmp_path):
    text = run("-m", "pint_mpi", "solve", "--print-example", "heat1d").stdout
    (path := tmp_path / "p.toml").write_text(
        text + '[solver]\npreconditioner = "banded"\nlayout = "time"'
    )
    found = summary(path, "--layout", "modes")
    assert (found["preconditioner"], found["layout"]) == ("banded", "modes")
    assert found["objective"] == pytest.approx(summary("--example", "heat1d")["objective"])


HEATER = """
time = { horizon = 1, steps = 6 }
grid = { cells = [8] }
objective = { gamma = 1e-3, target = "t", weight = "1 + t", smoothness = 1e-4 }
control = { actuators = [{ at = [0.3], name = "left" }, { at = [0.6] }], upper = "1 + t" }
"""


def simulate(*arguments, **options):
    return run("-m", "pint_mpi", "simulate", *arguments, **options)


@pytest.mark.slow
def test_an_exported_schedule_is_simulated_and_never_overwritten(tmp_path):
    (tmp_path / "p.toml").write_text(HEATER)
    solved = solve("p.toml", "--output", "best.h5", cwd=tmp_path)
    assert re.search(r"bounds +\S+% active\n", solved.stdout)
    assert export.main([str(tmp_path / "best.h5"), "--output", str(tmp_path / "best.csv")]) == 0
    job = ("p.toml", "--control", "best.csv", "--quiet", "--output")
    result = run("-m", "pint_mpi.simulate", *job, "again.h5", ranks=3, cwd=tmp_path)
    assert (result.returncode, result.stdout[:12]) == (0, "Simulated in")
    assert "broken" not in result.stderr
    best, again = (Solution.load(tmp_path / name) for name in ("best.h5", "again.h5"))
    np.testing.assert_allclose(again.state, best.state, atol=1e-9)
    assert again.summary.objective == pytest.approx(best.summary.objective, rel=1e-9)

    before = (tmp_path / "best.csv").read_bytes()
    result = simulate(*job, tmp_path / "best.csv", "--force", cwd=tmp_path)
    assert (result.returncode, (tmp_path / "best.csv").read_bytes()) == (2, before)
    assert "is the input file itself" in result.stderr


@pytest.mark.slow
def test_a_dry_run_plans_the_simulation_alone_and_checks_the_control(tmp_path):
    (tmp_path / "p.toml").write_text(HEATER + 'solver = { method = "pcg", layout = "modes" }')
    plan = simulate("p.toml", "--dry-run", "--json", cwd=tmp_path)
    assert json.loads(plan.stdout)["method"] == "simulate"
    (tmp_path / "short.csv").write_text("start,end,left,actuator 2\n0,0.5,1,2\n")
    result = simulate("p.toml", "--dry-run", "--control", "short.csv", cwd=tmp_path)
    assert result.returncode == 2
    assert "short.csv: line 2: the schedule ends at 0.5" in result.stderr


def test_version_names_the_mpi_library():
    assert re.fullmatch(r"pint_mpi \S+ on .*MPI.*\d.*\n", solve("--version", ranks=2).stdout)


def test_a_missing_mpi_library_says_what_to_install():
    result = solve(env={"MPI4PY_LIBMPI": "absent.so"})
    assert result.returncode == 2
    assert "pip install mpich" in result.stderr


def test_separate_one_rank_jobs_are_refused_unless_wanted():
    launch = {"SLURM_STEP_NUM_TASKS": "4"}
    assert solve(*SMALL, env=launch).returncode == 2
    assert solve(*SMALL, env=launch | {"PINT_MPI_ALLOW_SINGLETONS": "1"}).returncode == 0
    assert solve(*SMALL, env={"SLURM_NTASKS": "4"}).returncode == 0


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the estimate was measured on Linux")
@pytest.mark.parametrize(
    "case", [["sine"], ["sine", "--method", "direct"], ["variable", "--steps", 800]]
)
def test_the_peak_memory_is_as_estimated_and_within_8_arrays(case, tmp_path):
    problem = (ROOT / "benchmarks" / "cases" / f"{case[0]}.toml", *case[1:])
    plan = summary(*problem, "--dry-run", "--ranks", 2)
    peak = summary(*problem, "--output", tmp_path / "r.h5", ranks=2)["peak_memory_bytes"]
    assert plan["memory_bytes_per_rank"] == pytest.approx(peak, rel=0.25)
    assert 2 * (peak - 150e6) <= 8 * 8 * plan["steps"] * plan["unknowns"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("local_heating", 9.749344673e-4),
        ("cooled_block", 4.420284766),
        ("duct_heaters", 0.06915739447),
    ],
)
def test_example_files(name, objective):
    assert summary(ROOT / "examples" / f"{name}.toml", ranks=2)["objective"] == pytest.approx(
        objective
    )


@pytest.mark.slow
def test_example_program(tmp_path):
    result = run(ROOT / "examples" / "l_shape.py", tmp_path / "l.h5", ranks=3)
    assert float(result.stdout.split()[1]) == pytest.approx(0.002213407621)
    assert run("-m", "pint_mpi.plot", tmp_path / "l.h5").returncode == 0
    assert (tmp_path / "l.png").exists()


@pytest.mark.slow
def test_the_python_in_the_docs_runs(tmp_path):
    code = "\n".join(
        re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    )
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    result = run("-c", code, ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert Solution.load(tmp_path / "result.h5").summary.converged


RAIL = ROOT.parent / "shared" / "data" / "Rail371.mat"


@pytest.mark.slow
@pytest.mark.skipif(not RAIL.exists(), reason="the steel rail's data, Rail371.mat, are absent")
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_steel_rail_as_the_docs_give_it(ranks, tmp_path):
    (tmp_path / RAIL.name).symlink_to(RAIL)
    text = re.search(
        r"```toml\n(# rail.*?)```", (ROOT / "docs/problem-file.md").read_text(), re.DOTALL
    )[1]
    (path := tmp_path / "rail.toml").write_text(text)
    free = summary(path, "--output", tmp_path / "free.h5", ranks=ranks)
    assert free["objective"] == pytest.approx(230824.945, abs=1e-3)
    assert free["iterations"] <= 15
    half = np.abs(Solution.load(tmp_path / "free.h5").control).max() / 2
    path.write_text(f"{text}lower = {-half}\nupper = {half}\n")
    bounded = summary(path, "--output", tmp_path / "bounded.h5", ranks=ranks)
    assert np.abs(Solution.load(tmp_path / "bounded.h5").control).max() == half
    assert bounded["objective"] > free["objective"]
