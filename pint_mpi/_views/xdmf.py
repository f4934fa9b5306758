"""A time series for ParaView: an XDMF file, and an HDF5 file beside it with one dataset a frame.

meshio reads version 3 only, and no structured topology, so a grid is written as its cells.
"""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from .._errors import InputError
from .._storage.atomic import new_hdf5, replacing
from .._types import Array
from .body import Block
from .result import Result


def data_path(output: Path) -> Path:
    """XDMF readers split a reference at blanks and colons, so the name is kept plain."""
    plain = re.sub(r"[^A-Za-z0-9._-]", lambda match: f"+{match[0].encode().hex()}", output.name)
    return output.with_name(f"{plain}.h5")


def write_series(result: Result, output: Path) -> None:
    if not result.has_coordinates:
        raise InputError("this result has no coordinates; give them in [matrices] and solve again")
    root = Element("Xdmf", Version="3.0")
    series = SubElement(SubElement(root, "Domain"), "Grid", GridType="Collection")
    series.attrib |= {"Name": "series", "CollectionType": "Temporal"}
    with replacing(output) as temporary, new_hdf5(data_path(output)) as file:
        store = _Store(file, data_path(output).name)
        topology = _topology(result, store)
        geometry = Element("Geometry", GeometryType="XYZ")
        geometry.append(store("points", result.body.points))
        for index, time in enumerate(result.time.tolist()):
            grid = SubElement(series, "Grid", Name="space", GridType="Uniform")
            grid.extend([Element("Time", Value=repr(time)), topology, geometry])
            for name in result.fields:
                attribute = SubElement(grid, "Attribute", Name=name, Center="Node")
                attribute.append(store(f"{name}/{index}", result.frame(name, index)))
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(temporary, "utf-8", xml_declaration=True)


class _Store:
    def __init__(self, file: Any, name: str) -> None:
        self.file, self.name = file, name

    def __call__(self, key: str, values: Array) -> Element:
        """Write a dataset, and return the element that refers to it."""
        is_whole = values.dtype.kind == "i"
        self.file[key] = np.asarray(values, np.int64 if is_whole else np.float64)
        item = Element("DataItem", Format="HDF", Precision="8")
        item.set("NumberType", "Int" if is_whole else "Float")
        item.set("Dimensions", " ".join(map(str, values.shape)))
        item.text = f"{self.name}:/{key}"
        return item


def _topology(result: Result, store: _Store) -> Element:
    blocks = result.body.blocks
    topology = Element("Topology", NumberOfElements=str(sum(len(b.nodes) for b in blocks)))
    if len(blocks) > 1:  # by their corners, as meshio reads no other mixture
        topology.set("TopologyType", "Mixed")
        topology.append(store("cells", np.concatenate([_coded(block) for block in blocks])))
        return topology
    name, cells = blocks[0].shape.name, blocks[0].corners
    # Of the user's own elements, only the corners need be in VTK's order.
    if result.problem["space"]["kind"] == "Mesh" and blocks[0].nodes.shape != cells.shape:
        cells = blocks[0].nodes
        name = f"{name}_{cells.shape[1]}"
    topology.set("TopologyType", name)
    topology.set("NodesPerElement", str(cells.shape[1]))
    topology.append(store("cells", cells))
    return topology


def _coded(block: Block) -> Array:
    """Each element's corners, after the code of its shape."""
    return np.insert(block.corners, 0, block.shape.code, axis=1).ravel()
