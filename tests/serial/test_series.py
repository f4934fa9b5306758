"""Series, typed or logged: what they mean, and what they refuse."""

import contextlib
import json
from datetime import datetime, timedelta, timezone

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pint_mpi import Dirichlet, Grid, InputError, Problem, Robin, Solver, SolverWarning
from pint_mpi._problem.checks import Named
from pint_mpi._problem.fields import Sampler
from pint_mpi._problem.points import Points
from pint_mpi._storage.logs import read_log
from pint_mpi._storage.stamps import elapsed

from reference import Programme

POINT = Points((), (), gamma=1.0, horizon=4.0, steps=4)
RAMP = {"times": [0, 1, 4], "values": [20, 30, 15]}
LOG = "t,T1,T2,remark\n0,20,1,start\n1,30,,\n4,15,5,end\n"
HEAD = "[time]\nhorizon = 4\nsteps = 8\n[grid]\ncells = [4]\n"


def ramp(t, *_):
    return 20 + 10 * t if t < 1 else 35 - 5 * t


def curve(text, names=("t", "T"), decimal=None):
    ((times, values, _),), _ = read_log(text, list(names), decimal, False)
    return times.tolist(), values.tolist()


def problem_file(folder, tables):
    (folder / "log.csv").write_text(LOG)
    (folder / "p.toml").write_text(HEAD + tables)
    return Problem.from_file(folder / "p.toml")


def test_a_series_serves_wherever_a_function_of_time_does(tmp_path):
    def stated(field):
        grid = Grid([4], boundary={"x_min": Dirichlet(field), "x_max": Robin(2, field)})
        return Problem(grid, horizon=4, steps=8, gamma=0.01, source=field, target=field)

    tables = """[define]
        peak = 30
        oven = { file = "log.csv", time = "t", column = "T1" }
        night = { times = [23:59:59, 00:00:00, 00:00:03], values = [20, 30, 15] }
        half = "oven / 2"
        [grid.boundary]
        x_min = { dirichlet = { Times = [0, "2/2", 4], Values = [20, "peak", 15] } }
        x_max = { robin = 2, value = "night" }
        [state]
        source = "half + oven/2 + 0*x"
        [objective]
        gamma = 0.01
        target = { file = "log.csv", time = "t", column = "T1" }
        """
    logged = {"file": tmp_path / "log.csv", "time": "t", "column": "T1"}
    expected = Programme(stated(ramp)).solve_directly().objective
    for problem in (problem_file(tmp_path, tables), stated(RAMP), stated(logged)):
        assert Solver(problem).solve().summary.objective == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "target",
    [
        '{ file = "log.csv", time = "t", column = ["T1", "T2"] }',
        "[{ times = [0, 1, 4], values = [20, 30, 15] },"
        '{ file = "log.csv", time = "t", column = "T2" }]',
    ],
)
def test_sensors_take_a_column_each_and_gaps_are_bridged(tmp_path, target):
    tables = "[objective]\ngamma = 1\nsensors = [[0, 1, 0, 0, 0], [0, 0, 0, 1, 0]]\ntarget = "
    with pytest.warns(SolverWarning, match="log.csv: 'T2' is empty on line 3, and is bridged"):
        solution = Solver(problem_file(tmp_path, tables + target)).solve()
    assert solution.target == pytest.approx(np.array([[ramp(t), 1 + t] for t in solution.time]))
    solution.save(tmp_path / "result.h5")
    with h5py.File(tmp_path / "result.h5") as file:
        described = json.dumps(json.loads(file.attrs["problem"])["target"])
    assert '"file": "log.csv", "time": "t", "column": ' in described
    assert "curves" not in described


@pytest.mark.parametrize(
    "series",
    [
        {"times": np.array([-1, 1, 5]), "values": np.array([10, 30, 10])},
        {"times": [0, 1000, 4000], "values": [2, 3, 1.5], "time_scale": 1e-3, "scale": 10},
        RAMP | {"times": ["12:00:00", "12:00:01", "12:00:04"]},
        RAMP | {"times": [timedelta(seconds=s) for s in (0, 1, 4)]},
        RAMP | {"times": [datetime(2024, 5, 1, second=s) for s in (5, 6, 9)]},
        RAMP | {"times": np.datetime64("2024-05-01", "ns") + np.array([0, 1, 4], "m8[s]")},
    ],
)
def test_typed_series(series):
    assert Sampler(Named(series, "f"), POINT)(slice(0, 5)) == pytest.approx([20, 30, 25, 20, 15])


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (RAMP | {"times": [0, 4, 4]}, "entry 3: the times must increase"),
        (RAMP | {"times": [0, 1, 3.999]}, "ends at t = 3.999, but it must cover"),
        (RAMP | {"times": [0.5, 1, 4]}, "starts at t = 0.5"),
        (RAMP | {"times": [0, 4]}, "2 times, but the values"),
        (RAMP | {"times": 4}, "a list of numbers"),
        (RAMP | {"values": [1, np.nan, 2]}, "entry 2.*not finite"),
        (RAMP | {"values": np.ones((3, 2))}, "2 columns does not fit"),
        ({"times": [], "values": []}, "0 times"),
        ({"times": [0, 4]}, "values is missing"),
        ({"times": [0, 4], "value": [1, 2]}, "did you mean 'values'"),
        ({"file": "none.csv", "time": "t", "column": "T"}, "none.csv.*No such file"),
        ({"file": "none.csv", "time": "t", "column": 2}, "name in quotes"),
    ],
)
def test_refused_series(series, cause):
    with pytest.raises(InputError, match=f"^f: .*{cause}"):
        Sampler(Named(series, "f"), POINT)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ("reaction = { times = [0, 4], values = [1, 2] }", "cannot be a series"),
        ('[define]\ns = { times = [0, 3], values = [1, 2] }\n[state]\nsource = "s"', "s: .*cover"),
        ('[define]\ns = { times = [0, 4], values = [1, 2] }\nu = "s(t)"', "without brackets"),
        ('[define]\ns = { file = "log.csv", time = "t", column = ["T1", "T2"] }', "one column"),
    ],
)
def test_series_out_of_place(tmp_path, tables, cause):
    with pytest.raises(InputError, match=cause):
        Solver(problem_file(tmp_path, tables + "\n[objective]\ngamma = 1\ntarget = 1")).solve()


@given(
    st.lists(st.floats(-1e30, 1e30), min_size=5, max_size=5),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([(s, d) for s in (",", ", ", ";", "|", "\t", " ") for d in ".,"]),
    st.sampled_from([[], ["Log of t and T", "Date,2024-05-01", "", "# a note"]]),
    st.sampled_from([["t", "T"], ['"t"', '"T"'], ["t [s]", "T (°C)"]]),
    st.sampled_from([[], [["-", "s", "°C"]]]),
    st.sampled_from(["{}", "2024-05-01 10:00:0{}", "10:00:0{}.25"]),
)
def test_a_log_reads_alike_however_it_is_saved(
    tmp_path_factory, values, encoding, newline, marks, title, header, units, stamp
):
    separator, decimal = marks
    quote = '"' if decimal == "," and "," in separator else ""
    rows = [
        ["ok", stamp.format(t), quote + f"{value:.17e}".replace(".", decimal) + quote]
        for t, value in enumerate(values)
    ]
    lines = title + [separator.join(row) for row in (["state", *header], *units, *rows)]
    path = tmp_path_factory.getbasetemp() / "saved.csv"
    path.write_bytes(newline.join(lines).encode(encoding))
    sampler = Sampler(Named({"file": path, "time": "t", "column": "T"}, "f"), POINT)
    assert sampler(slice(0, 5)).tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        "t,T\n0,20\n60,21",
        "# t T\n0,20\n60,21",
        "# t,T\n0 20\n60 21",
        "sep=;\n;t;T;\n;0;20;\n;;;\n;60;21;",
        '"t\n[s]","T\n[°C]"\n0,20\n60,21',
        't,note,T\n0,"two\nlines, and a comma",20\n60,5" pipe,21',
        't,T,note\n0,20,"stray\n60,21,door open, 2 fans',
        "t,T\n0,20\npaused\nt,T\n60,21,restarted\nEnd of log",
        't,other,T\n0,#DIV/0!,20\n30,1.234,\n60,"1,5",21',
        "other,t,T\n#N/A,0,20\n# a note\n4,60,21",
        "#,t,T\n1,0,20\n2,60,21",
        "t T note\n0 20\n60 21 door open",
        '"TOA5","logger"\n"t","RECORD","T"\n"TS","RN","Deg C"\n"","","Avg"\n'
        '"2024-05-01 10:00:00",0,20\n"2024-05-01 10:01:00",1,21',
    ],
)
def test_logs_as_they_come(text):
    assert curve(text) == ([0, 60], [20, 21])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,T\n0,20\n0,21", "line 3: the times must increase"),
        ("t,T\n10:00:00,20\n09:59:59,21", "line 3: the times must increase"),
        ("t,T\n0,n/a\n1,21", "line 2: 'n/a' under 'T'"),
        ("t,T\n0,20\n1,NaN", "line 3: 'NaN'"),
        ("t,T\nO,20\n1,21", "line 2: 'O' is not a time"),
        ("t,T\n0,20\n#REF!,21", "line 3: '#REF!'"),
        ("t,T\n0,20\n,21", "line 3: .*no time"),
        ("t,T\n0,20\n1,21\nmean,20.5", "line 4: 'mean'"),
        ("t,T\n0,20,5\n1,21,5", "line 2 has 3 cells"),
        ("t,T,note\n0,20,5,ok\n1,21,5,ok", "line 2 has 4 cells"),
        ("t T U\n0 20 1\n1 2", "line 3 has 2 cells"),
        ("t;T\n0;1.234\n1;2.000", "line 2.*thousands.*decimal ="),
        ("Oven 3\nt,T1,T2\n0,1,2", "no column 'T'; its header has 't', 'T1', 'T2'"),
        ("t,T,T\n0,1,2", "2 columns are called 'T'"),
        ("0,20\n1,21", "needs a header"),
        ("t,T\ns,K", "no numbers"),
        ("t,T\n0,\n1,", "'T' is empty"),
        ("t,T\n2024-05-01T10:00Z,1\n2024-05-01T11:00,2", "line 3: give a time zone"),
        ("t,T\n2024-02-28,1\n2024-02-30,2", "line 3.*no valid date"),
        ("t,T\n01/02/2024 23:00,1\n01/03/2024 01:00,2", "line 3.*day or with the month"),
    ],
)
def test_refused_logs(text, cause):
    with pytest.raises(InputError, match=cause):
        curve(text)


def test_a_log_may_say_its_decimal_mark_and_is_asked_for_its_unit_of_time():
    assert curve("t;T\n0;1.234\n1;2.000", decimal=".") == ([0, 1], [1.234, 2])
    for is_scaled, count in ((False, 1), (True, 0)):
        _, notes = read_log("t,T\nmin,K\n0,1\n1,2", ["t", "T"], None, is_scaled)
        assert ["time_scale = 60" in note for note in notes] == [True] * count


@given(st.text('tT01:,;.-\t\n "#', max_size=30))
def test_any_log_is_a_curve_or_an_input_error(text):
    with contextlib.suppress(InputError):
        times, values = curve("t,T\n" + text)
        assert len(times) == len(values) and np.isfinite(values).all()


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("23:59:59.9", "00:00:00,2", 0.3),
        ("23:00:00", "25:30:00", 9000),
        ("9:59", "10:01", 120),
        ("11:59:00 AM", "12:01:00 PM", 120),
        ("2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+0200", 60),
        ("2024-12-31 24:00:00Z", "2024-12-31 20:31:00 -03:30", 60),
        ("20240228T235900", "20240301T000000", 86460),
        ("31.05.2024 23:59:00", "01.06.2024 00:00:00", 60),
        ("5/31/2024 23:59", "6/1/2024", 60),
        ("01/02/2024 10:00", "01/02/2024 10:01", 60),
    ],
)
def test_stamps(first, second, seconds):
    assert elapsed([first, second], ["line 1", "line 2"]).tolist() == [0, seconds]


ZONES = st.integers(-48, 56).map(lambda quarters: timezone(timedelta(minutes=15 * quarters)))


@given(st.lists(st.datetimes(datetime(1900, 1, 1), timezones=ZONES), min_size=1, max_size=4))
def test_iso_stamps_agree_with_the_calendar(moments):
    seconds = elapsed([moment.isoformat() for moment in moments], [""] * len(moments))
    assert seconds.tolist() == [(moment - moments[0]).total_seconds() for moment in moments]
