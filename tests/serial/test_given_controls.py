"""Schedules as spreadsheets save them, and results as controls."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pint_mpi import ConvergenceError, Grid, InputError, Problem, Solution, Solver, SolverWarning
from pint_mpi._storage.schedule import header, read_schedule, write_schedule

LEFT, RIGHT = {"at": [0.25], "name": "left"}, {"at": [0.75], "name": "right"}
FIELD = Problem(Grid((4,)), horizon=1, steps=3, gamma=1e-2, target="t * x")
HEATED = replace(FIELD, actuators=[LEFT, RIGHT])


def applied(text, folder, problem=HEATED, encoding="utf-8"):
    (folder / "plan.csv").write_bytes(text.encode(encoding))
    return Solver(problem).simulate(folder / "plan.csv").control.tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("start,end,left,right\n0,0.33,1.5,2\n0.33,0.67,3,4\n0.67,1.00,5,6\n", "utf-8-sig"),
        (
            "Start;End;RIGHT;Left\r\n0;0,333;2;1,5\r\n0,333;0,667;4;3\r\n0,667;1;6;5\r\n;;;",
            "utf-16",
        ),
        (
            "Plan für Montag\n\nstart [s]\tend [s]\tleft [W]\tright [W]\tprobe\n"
            "0\t0.333333333\t1.5\t2\t#N/A\n0.333333333\t0.666666667\t3\t4\n"
            "0.666666667\t0.999999999\t5\t6\tok\n\t\t\t\tchecked\n",
            "cp1252",
        ),
    ],
)
def test_a_schedule_as_a_spreadsheet_saves_it(text, encoding, tmp_path):
    assert applied(text, tmp_path, encoding=encoding) == [[1.5, 2], [3, 4], [5, 6]]


def test_rows_of_any_length_may_reach_beyond_the_horizon(tmp_path):
    rows = applied("start,end,left,right\n-1,0.5,6,0\n0.5,0.6,0,10\n0.6,7,0,0\n", tmp_path)
    np.testing.assert_allclose(rows, [[6, 0], [3, 3], [0, 0]])


def test_a_rounded_horizon_is_covered(tmp_path):
    problem = replace(HEATED, horizon=np.pi, steps=2)
    assert applied("start,end,left,right\n0,3.14,1,2\n", tmp_path, problem) == [[1, 2], [1, 2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start,end,left\n0,1,1\n", "no column 'right'"),
        ("start,end,left,right (sensor 1)\n0,1,1,20\n", "no column 'right'"),
        ("start,end,left,right,right\n0,1,1,2,3\n", "2 columns are called 'right'"),
        ("start,end,left,right\n", "no numbers"),
        ("start,end,left,right\n0,0.5,1,2\n0.5,1,,2\n", "line 3: the cell under 'left' is empty"),
        ("start,end,left,right\n0,1,1,off\n", "line 2: 'off' under 'right' is not a number"),
        ("start,end,left,right\n0,0.5,1,2\n0.51,1,1,2\n", "line 3 starts at 0.51, .*a gap"),
        ("start,end,left,right\n0,0.6,1,2\n0.5,1,1,2\n", "line 3 starts at 0.5, .*an overlap"),
        ("start,end,left,right\n0,1,1,2\n1,1,1,2\n", "line 3: it starts at 1 and ends at 1"),
        ("start,end,left,right\n0.05,1,1,2\n", "line 2: the schedule starts at 0.05"),
        ("start,end,left,right\n0,0.99,1,2\n", "line 2: the schedule ends at 0.99"),
    ],
)
def test_a_faulty_schedule_is_refused_with_its_line(text, cause, tmp_path):
    with pytest.raises(InputError, match=rf"plan\.csv: .*{cause}"):
        applied(text, tmp_path)


def test_a_schedule_needs_actuators_and_a_file(tmp_path):
    with pytest.raises(InputError, match="this problem has none"):
        applied("start,end,left\n0,1,1\n", tmp_path, FIELD)
    with pytest.raises(InputError, match=r"absent\.csv: cannot read it"):
        Solver(HEATED).simulate(str(tmp_path / "absent.csv"))


NAMES = st.sampled_from(["start", "End", "t", "T", "1", "a [W]", "a", "", "a_b", "a b", "a  b"])
NAMES |= st.text("aA1 ,;|\"'=-#%()[].é热", max_size=5)


@settings(max_examples=60)
@given(st.lists(NAMES, min_size=1, max_size=4), st.lists(NAMES, max_size=2))
def test_any_names_read_back(tmp_path_factory, actuators, sensors):
    path, times = tmp_path_factory.getbasetemp() / "names.csv", np.linspace(0, 0.7, 4)
    values = np.random.default_rng(0).normal(size=(3, len(actuators) + len(sensors)))
    write_schedule(path, header(actuators, sensors), times, values)
    _, found = read_schedule(path.read_text("utf-8-sig"), actuators, times)
    assert np.array_equal(found, values[:, : len(actuators)])


@pytest.fixture(params=["solution", "file"])
def kept(request, tmp_path):
    def keep(solution):
        solution.save(tmp_path / "result.h5")
        return solution if request.param == "solution" else tmp_path / "result.h5"

    return keep


def test_actuators_go_by_name_or_else_by_place_on_any_grid(kept):
    best = Solver(HEATED).solve()
    swapped = replace(HEATED, space=Grid((8,)), actuators=[RIGHT, LEFT])
    assert np.array_equal(Solver(swapped).simulate(kept(best)).control, best.control[:, ::-1])
    nameless = replace(HEATED, actuators=["x", "1 - x"], horizon=2 / 3, steps=2)
    np.testing.assert_allclose(Solver(nameless).simulate(kept(best)).control, best.control[:2])


@pytest.mark.parametrize(
    ("solved", "changes", "cause"),
    [
        (HEATED, {"actuators": [LEFT]}, "it has 2 actuators, but this problem has 1"),
        (HEATED, {"actuators": [LEFT, RIGHT | {"name": "rim"}]}, "no actuator 'rim'"),
        (HEATED, {"actuators": None}, "it has actuators, but this problem has a distributed"),
        (HEATED, {"horizon": 1.1}, "it ends at t = 1, but must cover the horizon"),
        (FIELD, {"actuators": ["x"] * 5}, "it has a distributed control, but"),
        (FIELD, {"space": Grid((5,))}, r"the shape \(5,\), and this problem's \(6,\)"),
        (FIELD, {"space": Grid((4,), extent=[(0, 2)])}, "its nodes lie elsewhere"),
    ],
)
def test_a_result_that_does_not_fit_is_refused(solved, changes, cause, kept):
    with pytest.raises(InputError, match=cause):
        Solver(replace(solved, **changes)).simulate(kept(Solver(solved).solve()))


def test_an_unconverged_result_gets_a_warning(kept):
    with pytest.raises(ConvergenceError) as short:
        Solver(FIELD, max_iterations=1).solve()
    with pytest.warns(SolverWarning, match="comes from a run that did not converge"):
        Solver(FIELD).simulate(kept(short.value.solution))


@pytest.mark.parametrize(
    "path",
    sorted((Path(__file__).parents[1] / "formats/1").rglob("result.h5")),
    ids=lambda path: path.parent.name,
)
def test_a_released_result_is_a_control(path):
    found = Solver(Problem.from_file(path.with_name("problem.toml"))).simulate(path)
    stored = Solution.load(path)
    np.testing.assert_allclose(found.state, stored.state, atol=1e-6)
    assert found.summary.objective == pytest.approx(stored.summary.objective, rel=1e-6)
