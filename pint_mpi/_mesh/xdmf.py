"""XDMF: one grid, or several on the same nodes, as FEniCSx saves a mesh with its tags.

meshio reads the arrays. Its own walk knows one grid only, and no mixed cells of second order.
"""

from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array
from .converted import from_meshio
from .listing import Listing, run_length, unsupported
from .shapes import SHAPES


def read_xdmf(path: Path, content: bytes) -> Listing:
    from xml.etree import ElementTree

    import meshio

    root = ElementTree.fromstring(content)
    for series in root.iterfind(".//Grid[@CollectionType='Temporal']"):
        del series[1:]
    grids = root.findall(".//Grid[Topology]")
    geometries = root.findall(".//Grid/Geometry")
    if not grids or len({"".join(one.itertext()).strip() for one in geometries}) != 1:
        raise InputError("it needs a Topology and one Geometry; save one unstructured mesh")
    if _type(geometries[0], "XYZ") not in ("XY", "XYZ"):
        raise InputError(f"its Geometry is {_type(geometries[0])}; save it as XYZ or XY")
    reader = meshio.xdmf.main.XdmfReader(path)

    def array(parent: Any) -> Array:
        item = parent.find("DataItem")
        _check_size(path, item)
        return reader._read_data_item(item, root)

    points = array(geometries[0]).reshape(-1, len(_type(geometries[0], "XYZ")))
    whole, tags = Listing(points, []), []
    for number, grid in enumerate(grids):
        topology, text = grid.find("Topology"), grid.findtext("Information", "").strip()
        blocks = _blocks(_type(topology), array(topology).ravel())
        ends = np.cumsum([len(rows) for _, rows in blocks])
        cell_data = {
            attribute.get("Name"): np.split(array(attribute), ends[:-1])
            for attribute in grid.iterfind("Attribute[@Center='Cell']")
        }
        names = reader.read_information(text) if text.startswith("<main") else {}
        part = from_meshio(meshio.Mesh(points, blocks, cell_data=cell_data, field_data=names))
        start = sum(len(rows) for _, rows in whole.blocks)
        whole.labels += [label._replace(cells=start + label.cells) for label in part.labels]
        whole.blocks += part.blocks
        tags.append(np.full(ends[-1], -1 - number) if part.tags is None else part.tags)
    whole.tags = np.concatenate(tags)
    return whole


def _type(element: Any, default: str = "") -> str:
    return element.get(f"{element.tag}Type", element.get("Type", default)).upper()


def _check_size(path: Path, item: Any) -> None:
    """An HDF5 dataset may declare any size, and store nothing."""
    import h5py

    if "Reference" in item.attrib:
        raise InputError("it gives an array by Reference, which is not supported; save it again")
    if item.attrib.setdefault("Format", "XML") == "Binary":
        item.text = str(path.resolve().parent / item.text.strip())
    elif item.attrib["Format"] == "HDF":
        name, _, dataset = item.text.strip().rpartition(":")
        heavy = path.resolve().parent / name
        if not heavy.is_file():
            raise InputError(f"its arrays are in {heavy}, which is missing; keep the two together")
        with h5py.File(heavy, "r") as file:
            declared = file[dataset].nbytes
        if declared > 200 * heavy.stat().st_size:
            raise InputError(
                f"{name} declares {declared} bytes for {dataset}, so it is damaged or unfinished; "
                "save it again"
            )


def _size(cell_type: str) -> int:
    if cell_type != "vertex" and cell_type not in SHAPES:
        raise unsupported(cell_type)
    return 1 if cell_type == "vertex" else SHAPES[cell_type].size


def _blocks(topology: str, numbers: Array) -> list[tuple[str, Array]]:
    """In a mixed topology each cell begins with its type's code, and a polyline with its length."""
    from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type

    if topology != "MIXED":
        types = {name.upper(): cell_type for name, cell_type in xdmf_to_meshio_type.items()}
        cell_type = types.get(topology, topology)
        return [(cell_type, numbers.reshape(-1, _size(cell_type)))]
    blocks = []
    while len(numbers):
        cell_type = xdmf_idx_to_meshio_type.get(numbers[0], f"type {numbers[0]}")
        lead = 2 if cell_type == "line" else 1
        width = lead + _size(cell_type)
        count = run_length(numbers, width, slice(0, lead))
        blocks.append((cell_type, numbers[: count * width].reshape(count, width)[:, lead:]))
        numbers = numbers[count * width :]
    return blocks
