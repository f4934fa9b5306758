"""Users' arrays, in whatever format a file's content shows. No reader runs code from a file."""

import gzip
import re
from dataclasses import replace
from pathlib import Path

from .._errors import InputError
from .._types import Array, Sparse
from .columns import Role, read_text_array
from .hdf5 import is_hdf5, read_hdf5
from .market import read_market
from .matlab import read_matlab
from .numpy_files import PICKLE, read_npy, read_npz
from .sharing import parsed
from .stored import Stored, check_type, reading
from .text import decode


def read_array(
    path: Path, name: str | None = None, scale: float = 1.0, role: Role = "matrix"
) -> Stored | Array | Sparse:
    """The array called `name` in the file, or its only one, times `scale`."""
    with reading():
        array = parsed(_read, path, name, role)
        if isinstance(array, Stored):
            return replace(array, scale=scale)
        check_type(array.dtype)
        if hasattr(array, "check_format"):
            array.check_format(full_check=True)
        return array.astype(float) * scale


def read_text(path: Path) -> str:
    """The text of a file, which may be gzipped."""
    with reading():
        is_packed = _start(path).startswith(b"\x1f\x8b")
        raw = path.read_bytes()
        return decode(gzip.decompress(raw) if is_packed else raw)


def _start(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file")
    with path.open("rb") as file:
        return file.read(128)


def _read(path: Path, name: str | None, role: Role) -> Stored | Array | Sparse:
    start = _start(path)
    if re.match(rb"\x80[\x02-\x05]", start):
        raise InputError(PICKLE)
    if start.startswith(b"\x93NUMPY"):
        _check_nameless(name, "an .npy file")
        return read_npy(path)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(path, name)
    if is_hdf5(path):
        return read_hdf5(path, name)
    _refuse_octave(start.decode("latin-1"))
    # Version 4 has no mark of its own; later ones have their version and byte order here.
    is_version_4 = path.suffix.lower() == ".mat" and b"\0\0" in start[:4]
    if is_version_4 or start[124:] in (b"\0\x01IM", b"\x01\0MI"):
        return read_matlab(path, name)
    return _read_text(path, name, role)


def _read_text(path: Path, name: str | None, role: Role) -> Array | Sparse:
    try:
        text = read_text(path)
    except InputError as error:
        raise InputError(f"{error}; an array is .npy, .npz, .mtx, .mat, HDF5 or text") from None
    _refuse_octave(text)
    _check_nameless(name, "a text file")
    has_banner = re.search(r"(?i)%\s*MatrixMarket", text[:4096])
    if has_banner or path.name.lower().endswith((".mtx", ".mtx.gz")):
        return read_market(text)
    return read_text_array(text, role)


def _check_nameless(name: str | None, kind: str) -> None:
    if name is not None:
        raise InputError(f"{kind} holds one array, so it takes no name")


def _refuse_octave(text: str) -> None:
    """Its text may hold several variables, and a sparse matrix looks like a table."""
    is_text = re.match(r"# (Created by Octave|name: \w+\s+# type: )", text)
    if is_text or text.startswith("Octave-1-"):
        raise InputError("this is Octave's own format; save it with: save -v7 model.mat")
