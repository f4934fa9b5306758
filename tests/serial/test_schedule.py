"""The schedule of a result's devices, as a CSV file."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import DEVICES, add, saved

from pint_mpi import ConvergenceError, Solver, export
from pint_mpi._storage.schedule import header

from problems import box, rough


def exported(path, folder):
    assert export.main([str(path), "--output", str(folder / "schedule.csv")]) == 0
    with open(folder / "schedule.csv", encoding="utf-8-sig", newline="") as file:
        headings, *rows = csv.reader(file)
    return headings, np.array(rows, float)


def test_a_row_a_step_at_full_precision(tmp_path, capsys):
    solution, path = saved(DEVICES, tmp_path)
    headings, rows = exported(path, tmp_path)
    assert headings[:5] == ["start", "end", "actuator 1", "actuator 2", "actuator 3"]
    assert headings[5:] == ["sensor 1", "sensor 2"]
    columns = [solution.time[:-1], solution.time[1:], solution.control, solution.readings[1:]]
    assert np.array_equal(rows, np.column_stack(columns))
    assert (tmp_path / "schedule.csv").read_bytes().startswith(b"start,")
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("devices", "heading"),
    [({"actuators": ["x"]}, "actuator 1"), ({"sensors": np.eye(6)[[2]]}, "sensor 1")],
)
def test_one_kind_of_device_is_enough(devices, heading, tmp_path):
    headings, rows = exported(saved(rough(box((5,)), **devices), tmp_path)[1], tmp_path)
    assert (headings, rows.shape) == (["start", "end", heading], (7, 3))


def test_names_survive(tmp_path):
    _, path = saved(DEVICES, tmp_path)
    add(path, actuator_names=['a, "b"', "=1+1", ""], sensor_names=["Fühler\n温度", "\rx"])
    headings, _ = exported(path, tmp_path)
    assert headings[2:] == ['a, "b"', "'=1+1", "actuator 3", "Fühler\n温度", "'\rx"]
    assert (tmp_path / "schedule.csv").read_bytes().startswith(b"\xef\xbb\xbf")


@pytest.mark.parametrize("name", ["=A1", "+x", "-x", "@x", "\tx", "\rx", " =A1"])
def test_a_name_is_never_a_formula(name):
    assert header([name]) == ["start", "end", f"'{name}"]


def test_a_name_that_is_taken_gains_its_place():
    expected = ["start (actuator 1)", "top", "Top (sensor 1)", "sensor 2"]
    assert header(["start", "top"], ["Top", ""])[2:] == expected


NAMES = st.lists(st.sampled_from(["", "a", "A ", "=a", "'=a", "end", "actuator 2", "a (sensor 1)"]))


@given(NAMES, NAMES)
def test_headings_are_distinct_and_those_of_actuators_ignore_the_sensors(actuators, sensors):
    headings = header(actuators, sensors)
    assert len({h.strip().lower() for h in headings}) == 2 + len(actuators) + len(sensors)
    assert headings[: 2 + len(actuators)] == header(actuators)


def test_a_result_without_devices_is_refused_and_the_earlier_file_kept(tmp_path, capsys):
    _, path = saved(rough(box((5,))), tmp_path)
    (tmp_path / "schedule.csv").write_text("earlier")
    assert export.main([path, "--output", str(tmp_path / "schedule.csv")]) == 2
    assert "actuators and sensors" in capsys.readouterr().err
    assert (tmp_path / "schedule.csv").read_text() == "earlier"


def test_an_unconverged_result_is_written_with_a_warning(tmp_path, capsys):
    with pytest.raises(ConvergenceError) as caught:
        Solver(DEVICES, method="gmres", max_iterations=1, max_newton_steps=1).solve()
    caught.value.solution.save(tmp_path / "short.h5")
    assert exported(tmp_path / "short.h5", tmp_path)[1].shape == (7, 7)
    assert "did not converge" in capsys.readouterr().err
