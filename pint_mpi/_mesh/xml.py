"""VTU and XDMF through meshio, after a look at what the file declares."""

import re
from pathlib import Path

from .._errors import InputError
from .converted import from_meshio
from .listing import Listing

_DAMAGED = "so the file is damaged or unfinished; save it again"


def read_vtu(path: Path, content: bytes) -> Listing:
    import meshio

    pieces = re.findall(rb"<Piece\b[^>]*>", content.partition(b"<AppendedData")[0])
    if len(pieces) != 1 or not re.search(rb"<UnstructuredGrid\b", content):
        raise InputError(  # of several pieces, meshio would keep the last one's cells
            "it is not an unstructured grid in one piece; in ParaView, apply Clean to Grid and "
            "save it as .vtu"
        )
    counts = dict(re.findall(rb"NumberOf(Points|Cells)\s*=\s*[\"']\s*(\d+)", pieces[0]))
    points, cells = int(counts[b"Points"]), int(counts[b"Cells"])
    if points + cells > 10 * len(content):  # more than any true mesh is compressed
        raise InputError(
            f"it declares {points} nodes and {cells} cells in {len(content)} bytes, {_DAMAGED}"
        )
    listing = from_meshio(meshio.vtu.read(path))
    if sum(len(rows) for _, rows in listing.blocks) != cells:  # meshio skips what it does not know
        raise InputError(
            "it has cells of a type that is not supported, such as voxels or strips; in ParaView, "
            "apply Tetrahedralize"
        )
    return listing


def read_xdmf(path: Path, content: bytes) -> Listing:
    from xml.etree import ElementTree

    import h5py
    import meshio

    for item in ElementTree.fromstring(content).iterfind(".//DataItem[@Format='HDF']"):
        name, _, dataset = (item.text or "").strip().rpartition(":")
        heavy = path.resolve().parent / name
        if not heavy.is_file():
            raise InputError(f"its arrays are in {heavy}, which is missing; keep the two together")
        with h5py.File(heavy, "r") as file:
            declared = file[dataset].nbytes
        if declared > 200 * heavy.stat().st_size:
            raise InputError(f"{name} declares {declared} bytes for {dataset}, {_DAMAGED}")
    return from_meshio(meshio.xdmf.read(path))
