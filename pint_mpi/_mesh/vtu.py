"""VTU through meshio, after a look at what the file declares."""

import re
from pathlib import Path

from .._errors import InputError
from .converted import from_meshio
from .listing import Listing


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
            f"it declares {points} nodes and {cells} cells in {len(content)} bytes, so it is "
            "damaged or unfinished; save it again"
        )
    listing = from_meshio(meshio.vtu.read(path))
    if sum(len(rows) for _, rows in listing.blocks) != cells:  # meshio skips what it does not know
        raise InputError(
            "it has cells of a type that is not supported, such as voxels or strips; in ParaView, "
            "apply Tetrahedralize"
        )
    return listing
