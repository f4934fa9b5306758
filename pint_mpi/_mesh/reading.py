"""Tell a mesh file's format by its content, and read it in silence."""

import io
import os
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._problem.checks import blaming, brief, moderate
from .abaqus import read_abaqus
from .body import Body
from .building import build
from .converted import from_meshio
from .gmsh import read_gmsh
from .listing import Listing, content_of
from .vtu import read_vtu
from .xdmf import read_xdmf


def read_body(source: Any, scale: float = 1.0) -> Body:
    """The body in a file or a meshio mesh, with its coordinates multiplied by `scale`."""
    scale = moderate(scale, "scale")
    if not (find_spec("meshio") and find_spec("skfem")):
        raise InputError("a mesh needs meshio and scikit-fem: pip install 'pint-mpi[mesh]'")
    if isinstance(source, str | os.PathLike):
        with blaming(os.fspath(source)):
            return build(_read(Path(source)), scale)
    if not all(hasattr(source, name) for name in ("points", "cells", "cell_data", "cell_sets")):
        raise InputError(f"a mesh is a path or a meshio mesh, not {brief(source)}")
    with blaming("the mesh"):
        return build(from_meshio(source), scale)


def _read(path: Path) -> Listing:
    content, sink = content_of(path), io.StringIO()
    try:
        with redirect_stdout(sink), redirect_stderr(sink), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _parse(path, content)
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # a parser fails in any way on a damaged file
        detail = " ".join(f"{type(error).__name__} {error}".split())[:200]
        raise InputError(
            f"it is damaged, or uses a part of its format that is not supported ({detail}); save "
            "the mesh again"
        ) from None


def _parse(path: Path, content: bytes) -> Listing:
    head = content[:65536]
    if head.lstrip().startswith(b"$") and b"$MeshFormat" in head:
        return read_gmsh(content)
    if b"<VTKFile" in head:
        return read_vtu(path, content)
    if b"<Xdmf" in head:
        return read_xdmf(path, content)
    if re.search(rb"(?:^|[\r\n])[ \t]*\*(?:heading|node|part|include)\b", head, re.IGNORECASE):
        return read_abaqus(path, content)
    raise InputError(
        "it is not a mesh in a known format; save it as Gmsh 4.1 or 2.2 (.msh), Abaqus (.inp), "
        "VTU or XDMF"
    )
