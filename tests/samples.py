"""Result files for the tests of the views: solved, or written here with known fields."""

import json

import h5py
import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersSources import vtkCellTypeSource

from pint_mpi import Solver

from problems import box, rough

DEVICES = rough(box((5, 3)), sensors=np.eye(24)[[9, 14]], actuators=["x", "y", 1], upper=[1, 2, 3])
TIME = np.linspace(0, 2, 5)
# meshio's names, and VTK's numbers
FLAT_CELLS = {"triangle": 5, "triangle6": 22, "quad": 9, "quad8": 23, "quad9": 28}
SOLID_CELLS = {"tetra": 10, "tetra10": 24, "hexahedron": 12, "hexahedron20": 25, "hexahedron27": 29}
CELLS = FLAT_CELLS | SOLID_CELLS


def lopsided(t, x, y=0, z=0):
    return t + x + 10 * y**2 + 100 * z


def saved(problem, folder, **options):
    solution = Solver(problem, **options).solve()
    solution.save(folder / "result.h5")
    return solution, str(folder / "result.h5")


def vtk_mesh(kind):
    """VTK's own mesh of the box from 0 to (4, 3, 2), or to (4, 3), in cells of size 1."""
    source = vtkCellTypeSource()
    source.SetCellType(CELLS[kind])
    source.SetBlocksDimensions(4, 3, 2)
    source.Update()
    mesh = source.GetOutput()
    points = vtk_to_numpy(mesh.GetPoints().GetData())[:, : 3 if kind in SOLID_CELLS else 2]
    elements = vtk_to_numpy(mesh.GetCells().GetConnectivityArray())
    points, numbers = np.unique(points.astype(float), axis=0, return_inverse=True)
    return points, numbers.ravel()[elements].reshape(mesh.GetNumberOfCells(), -1)


def stored(folder, points, elements, **datasets):
    """A result on a mesh, with the lopsided target and a state that is above it by x."""
    target = lopsided(TIME[:, None], *points.T)
    fields = {"target": target, "state": target + points[:, 0], "adjoint": 0 * target}
    fields |= {"control": target[1:], "residuals": [1, 1e-9]}
    fields |= {"time": TIME, "control_time": TIME[1:] - 0.25}
    summary = {"converged": True, "objective": 1, "iterations": 1, "method": "pcg"}
    with h5py.File(folder / "result.h5", "w") as file:
        file.update(fields | {"coordinates": points, "elements": elements} | datasets)
        file.attrs["format_version"] = 1
        file.attrs["summary"] = json.dumps(summary)
        file.attrs["problem"] = json.dumps({"space": {"kind": "Mesh"}})
    return str(folder / "result.h5")


def add(path, **datasets):
    with h5py.File(path, "r+") as file:
        for name, values in datasets.items():
            file.pop(name, None)
            file[name] = values
