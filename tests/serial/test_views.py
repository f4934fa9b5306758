"""Result files, as other programs read them, and their pictures."""

from dataclasses import replace
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import xarray
from samples import CELLS, DEVICES, lopsided, saved, stored, vtk_mesh
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

from pint_mpi import InputError, Matrices, Problem, Solution, export, plot

from problems import box, finite_elements, rough

SPACES = {
    "1d": box((5,)),
    "2d": box((5, 3)),
    "3d": box((5, 3, 4)),
    "triangles": finite_elements(refinements=1),
    "quadratic": finite_elements(degree=2, refinements=1),
    "tetrahedra": finite_elements(axes=3, refinements=2),
    "points": replace(finite_elements(refinements=1), elements=None),
}


def read_with_vtk(path):
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    assert reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) == (0, 0.5, 1, 1.5, 2)
    reader.UpdateTimeStep(1.5)
    return reader.GetOutputDataObject(0)


def read_with_meshio(path):
    """The blocks of cells, once the target has proved to be the lopsided one."""
    with meshio.xdmf.TimeSeriesReader(path) as reader:
        points, cells = reader.read_points_cells()
        time, fields, _ = reader.read_data(3)
    assert (time, reader.num_steps) == (1.5, 5)
    np.testing.assert_allclose(fields["target"], lopsided(1.5, *points.T), rtol=1e-13)
    return {block.type: block.data.tolist() for block in cells}


def exported(path):
    assert export.main([str(path)]) == 0
    return Path(path).with_suffix(".xdmf")


@pytest.mark.parametrize("name", SPACES)
def test_vtk_and_meshio_read_back_an_asymmetric_field(name, tmp_path):
    solution, path = saved(
        Problem(SPACES[name], horizon=2, steps=4, gamma=1, target=lopsided), tmp_path
    )
    output = tmp_path / "a <b> & c: é.xdmf"
    assert export.main([path, "--output", str(output)]) == 0
    data = read_with_vtk(output)
    points = np.array([data.GetPoint(k) for k in range(data.GetNumberOfPoints())])
    found = {key: vtk_to_numpy(data.GetPointData().GetArray(key)) for key in ("target", "control")}
    np.testing.assert_allclose(found["target"], lopsided(1.5, *points.T), rtol=1e-13)
    assert np.array_equal(found["control"], solution.control[2].ravel(order="F"))
    if getattr(SPACES[name], "elements", None) is not None:
        corners = SPACES[name].elements[-1][: 1 + SPACES[name].coordinates.shape[1]]
        cell = data.GetCell(len(SPACES[name].elements) - 1)
        assert [cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())] == corners.tolist()
    (cells,) = read_with_meshio(output).values()
    assert len(cells) == data.GetNumberOfCells()


@pytest.mark.parametrize(
    ("name", "size", "total"),
    [("1d", "Length", 1.3), ("2d", "Area", 0.91), ("3d", "Volume", 0.819)],
)
def test_the_cells_of_a_grid_fill_its_box(name, size, total, tmp_path):
    problem = Problem(SPACES[name], horizon=2, steps=4, gamma=1, target=lopsided)
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(read_with_vtk(exported(saved(problem, tmp_path)[1])))
    sizes.Update()
    found = vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(size))
    np.testing.assert_allclose(found, total / np.prod(SPACES[name].cells))


@pytest.mark.parametrize("kind", CELLS)
def test_a_mesh_is_exported_with_its_own_elements(kind, tmp_path):
    points, elements = vtk_mesh(kind)
    output = exported(stored(tmp_path, points, elements))
    assert read_with_meshio(output) == {kind: elements.tolist()}
    cell = read_with_vtk(output).GetCell(1)
    assert cell.GetCellType() == CELLS[kind]
    assert [cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())] == elements[1].tolist()


@pytest.mark.parametrize(
    "elements",
    [
        [[0, 1, 2, 3], [1, 4, 2, -1]],
        [[0, 1, 2, 3, 5, 6, 7, 8], [1, 4, 2, 9, 10, 6, -1, -1]],
    ],
)
def test_a_mixed_mesh_is_exported_by_its_corners(elements, tmp_path):
    x, y = [0, 2, 2, 0, 4, 1, 2, 1, 0, 3, 3], [0, 0, 2, 2, 0, 0, 1, 2, 1, 0, 1]
    output = exported(stored(tmp_path, np.column_stack([x, y]) / 2, np.array(elements)))
    assert read_with_meshio(output) == {"triangle": [[1, 4, 2]], "quad": [[0, 1, 2, 3]]}
    data = read_with_vtk(output)
    assert [data.GetCellType(k) for k in range(2)] == [CELLS["triangle"], CELLS["quad"]]


@pytest.mark.parametrize(
    "plane",
    [
        [[1, 0, 0], [0, 1, 0]],
        [[1, 0, 0], [0, 0, 1]],
        [[0, 1, 0], [0, 0, 1]],
        [[1, 2, 3], [1, 0, 1]],
    ],
)
@pytest.mark.parametrize("kind", ["quad", "triangle6", "quad8"])
def test_a_flat_mesh_is_two_dimensional_in_any_plane(kind, plane, tmp_path):
    points, elements = vtk_mesh(kind)
    space = Matrices(np.eye(len(points)), coordinates=points @ plane + 0.1, elements=elements)
    _, path = saved(Problem(space, horizon=2, steps=4, gamma=1, target=lopsided), tmp_path)
    shape, corners = ("triangle", 3) if kind == "triangle6" else ("quad", 4)
    assert read_with_meshio(exported(path)) == {shape: elements[:, :corners].tolist()}


@pytest.mark.parametrize("name", [*SPACES, "bare"])
def test_every_space_has_a_figure(name, tmp_path):
    _, path = saved(rough(SPACES.get(name, Matrices(np.eye(3)))), tmp_path)
    assert plot.main([path, "--times", "0.1", "0.8", "--slice", "y=0.2"]) == 0
    assert (tmp_path / "result.png").stat().st_size > 20_000


@pytest.mark.parametrize(
    ("problem", "dimensions"),
    [
        (
            rough(SPACES["2d"], lower=-1),
            {"state": "time x y", "control": "control_time x y", "upper": "x y"},
        ),
        (rough(SPACES["triangles"]), {"target": "time node", "elements": "element corner"}),
        (
            DEVICES,
            {"target": "time sensor", "control": "control_time actuator", "lower": "actuator"},
        ),
    ],
)
def test_xarray_opens_a_result_and_load_gives_it_back(problem, dimensions, tmp_path):
    solution, path = saved(problem, tmp_path)
    with xarray.open_dataset(path, engine="h5netcdf") as dataset:
        assert {name: " ".join(dataset[name].dims) for name in dimensions} == dimensions
        assert np.array_equal(dataset["state"], solution.state)
    Solution.load(path).save(tmp_path / "copy.h5")
    copy = Solution.load(tmp_path / "copy.h5")
    assert copy.summary == solution.summary
    for name in ("time", "state", "adjoint", "control", "target", "readings", "lower", "upper"):
        assert np.array_equal(getattr(copy, name), getattr(solution, name))


@pytest.mark.parametrize("command", [plot, export])
def test_what_is_not_a_result_is_refused(command, tmp_path, capsys):
    (tmp_path / "text.h5").write_text("words")
    h5py.File(tmp_path / "empty.h5", "w").close()
    for name in ("absent.h5", "text.h5", "empty.h5"):
        assert command.main([str(tmp_path / name)]) == 2
        assert name in capsys.readouterr().err


def test_a_newer_format_is_refused(tmp_path):
    _, path = saved(rough(SPACES["1d"]), tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="newer pint_mpi"):
        Solution.load(path)
