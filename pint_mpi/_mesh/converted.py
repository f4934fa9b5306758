"""The listing of a meshio mesh, whose groups may be sets, Gmsh's tags or whole-numbered data."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array
from .listing import Label, Listing, by_value, dimension, physical_labels

_MOST_GROUPS = 10_000  # data with more values than this number the cells, and do not group them
_LAGRANGE = {
    ("CURVE", 2): "line",
    ("CURVE", 3): "line3",
    ("TRIANGLE", 3): "triangle",
    ("TRIANGLE", 6): "triangle6",
    ("QUADRILATERAL", 4): "quad",
    ("QUADRILATERAL", 9): "quad9",
    ("TETRAHEDRON", 4): "tetra",
    ("TETRAHEDRON", 10): "tetra10",
    ("HEXAHEDRON", 8): "hexahedron",
}


def from_meshio(mesh: Any) -> Listing:
    blocks = [(_type(block), block.data) for block in mesh.cells]
    node_sets = {str(name): np.asarray(nodes) for name, nodes in mesh.point_sets.items()}
    listing = Listing(np.asarray(mesh.points), blocks, node_sets=node_sets)
    names = {
        (int(pair[1]), int(pair[0])): str(name)
        for name, pair in mesh.field_data.items()
        if np.shape(pair) == (2,) and np.asarray(pair).dtype.kind in "iu"
    }
    columns = _columns(mesh.cell_data, sum(len(rows) for _, rows in blocks))
    if "gmsh:physical" in columns:
        listing.tags = columns["gmsh:physical"]
        listing.labels = physical_labels(blocks, listing.tags, names)
    else:
        listing.labels = _data_labels(blocks, columns, names)
    sets = [
        Label(str(name), _number(name, names), _members(name, parts, blocks))
        for name, parts in mesh.cell_sets.items()
        if not str(name).startswith("gmsh:")
    ]
    # A set has all of its group, where Gmsh's tags give only each cell's first group.
    known = {(label.name, label.number) for label in sets}
    listing.labels = sets + [one for one in listing.labels if (one.name, one.number) not in known]
    return listing


def _type(block: Any) -> str:
    if block.type.startswith("VTK_LAGRANGE_"):
        return _LAGRANGE.get((block.type.split("_")[2], block.data.shape[-1]), block.type)
    return block.type


def _columns(cell_data: dict[str, list], count: int) -> dict[str, Array]:
    """The data with one integer a cell; failing that, those whose floats are all whole."""
    integers, floats = {}, {}
    for name, parts in cell_data.items():
        values = np.concatenate(parts, axis=None) if len(parts) else np.empty(0)
        if len(values) != count or str(name).startswith("vtk"):
            continue
        if values.dtype.kind in "iu":
            integers[name] = values.astype(np.int64)
        elif values.dtype.kind == "f" and (np.abs(values) < 2**31).all() and not any(values % 1):
            floats[name] = values.astype(np.int64)
    return integers or floats


def _data_labels(
    blocks: list[tuple[str, Array]], columns: dict[str, Array], names: dict[tuple[int, int], str]
) -> list[Label]:
    """A group for each value. Where there are several arrays, it is also named "array:value"."""
    dimensions = np.repeat([dimension(name) for name, _ in blocks], [len(r) for _, r in blocks])
    labels = []
    for array, values in columns.items():
        if np.count_nonzero(np.diff(np.sort(values))) >= _MOST_GROUPS:
            continue
        for value, cells in by_value(values).items():
            for d, some in by_value(dimensions[cells]).items():
                name = f"{array}:{value}" if len(columns) > 1 else names.get((d, value))
                labels.append(Label(name, value, cells[some]))
    return labels


def _number(name: str, names: dict[tuple[int, int], str]) -> int | None:
    return next((number for (_, number), other in names.items() if other == name), None)


def _members(name: str, parts: list, blocks: list[tuple[str, Array]]) -> Array:
    members, start = [np.empty(0, int)], 0
    for part, (_, rows) in zip(parts, blocks, strict=False):
        if part is not None and len(part):
            cells = np.asarray(part)
            if cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= len(rows):
                raise InputError(f"its cell set {name!r} must list places in each block of cells")
            members.append(start + cells.astype(int))
        start += len(rows)
    return np.concatenate(members)
