"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

import zipfile
from functools import partial
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from .._errors import InputError
from .._types import Array, Sparse
from .stored import Stored, check_size, check_type, choose

PICKLE = "it holds pickled Python objects, which could run code; save plain numbers instead"


def read_npy(path: Path) -> Stored | Array:
    with path.open("rb") as file:
        shape, _, dtype = _header(file, path.stat().st_size)
    check_type(dtype)
    if not shape:
        return np.load(path)
    return Stored(shape, partial(_mapped_rows, path))


def _mapped_rows(path: Path, rows: slice) -> Array:
    return np.load(path, mmap_mode="r")[rows]


def read_npz(path: Path, name: str | None) -> Stored | Array | Sparse:
    with zipfile.ZipFile(path) as archive:
        entries = {
            entry.filename.removesuffix(".npy"): entry
            for entry in archive.infolist()
            if entry.filename.endswith(".npy")
        }
        if not entries:
            raise InputError("this archive holds no NumPy array; save a spreadsheet as CSV")
        if {"format", "shape", "data"} <= set(entries) and name is None:
            from scipy.sparse import load_npz

            for entry in entries.values():
                check_size(_header(archive.open(entry), entry.file_size)[0])
            return load_npz(path)
        entry = entries[choose(list(entries), name)]
    member = _Member(path, entry.filename)
    if member.fortran_order or not member.shape:
        return member.whole()
    return Stored(member.shape, member.rows)


class _Member:
    """An array in an archive. It stays open, so that rows read in order are unpacked once."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name
        with zipfile.ZipFile(path) as archive:
            self.file, size = archive.open(name), archive.getinfo(name).file_size
        self.shape, self.fortran_order, self.dtype = _header(self.file, size)
        check_type(self.dtype)
        self.start = self.file.tell()

    def __reduce__(self) -> tuple:
        return _Member, (self.path, self.name)

    def whole(self) -> Array:
        check_size(self.shape)
        self.file.seek(0)
        return np.lib.format.read_array(self.file)

    def rows(self, rows: slice) -> Array:
        first, stop, _ = rows.indices(self.shape[0])
        row_bytes = prod(self.shape[1:]) * self.dtype.itemsize
        self.file.seek(self.start + first * row_bytes)
        raw = self.file.read((stop - first) * row_bytes)
        return np.frombuffer(raw, self.dtype).reshape(stop - first, *self.shape[1:])


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, the order and the type of an array in a file of that many bytes."""
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    read = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
    shape, fortran_order, dtype = read(file)
    if dtype.hasobject:
        raise InputError(PICKLE)
    if prod(shape) * dtype.itemsize > size - file.tell():
        raise InputError(f"it declares the shape {shape} in only {size} bytes; it may be cut short")
    return shape, fortran_order, dtype
