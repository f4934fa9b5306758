"""Meshes of the unit square or cube, with each element's nodes where VTK itself puts them."""

from itertools import permutations, product

import meshio
import numpy as np
from vtkmodules import vtkCommonDataModel as vtk

CELLS = {
    "triangle": vtk.vtkTriangle,
    "triangle6": vtk.vtkQuadraticTriangle,
    "quad": vtk.vtkQuad,
    "quad8": vtk.vtkQuadraticQuad,
    "quad9": vtk.vtkBiQuadraticQuad,
    "tetra": vtk.vtkTetra,
    "tetra10": vtk.vtkQuadraticTetra,
    "hexahedron": vtk.vtkHexahedron,
    "hexahedron20": vtk.vtkQuadraticHexahedron,
    "hexahedron27": vtk.vtkTriQuadraticHexahedron,
}


def reference_nodes(cell_type):
    cell = CELLS[cell_type]()
    return np.reshape(cell.GetParametricCoords(), (-1, 3))[:, : cell.GetCellDimension()]


def box(cell_type, n, warp=None):
    """n cells a side. Half of the simplices are inverted. `warp` moves the nodes."""
    local = reference_nodes(cell_type)
    d = local.shape[1]
    pieces = [local]
    if cell_type.startswith(("triangle", "tetra")):
        pieces = [local @ np.eye(d)[list(axes)].cumsum(axis=0) for axes in permutations(range(d))]
    origins = np.array(list(product(range(n), repeat=d)))
    places = (origins[:, None, None] + np.array(pieces)).reshape(-1, d)
    points, rows = np.unique(places / n, axis=0, return_inverse=True)
    cells = [(cell_type, rows.reshape(-1, len(local)))]
    return meshio.Mesh(warp(points) if warp else points, cells)


def swirl(points):
    """A smooth map of the unit square or cube onto itself, which leaves no inner edge straight."""
    bump = np.sin(np.pi * points).prod(axis=1, keepdims=True)
    return points + bump * np.array([0.06, -0.05, 0.04])[: points.shape[1]]
