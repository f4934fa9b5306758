"""Arrays in HDF5: plain, or as MATLAB v7.3 and Octave save them, with their axes reversed."""

from collections.abc import Iterator
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array, Sparse
from .matlab import not_numbers
from .stored import Stored, check_size, check_type, choose

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_MATLAB_NUMBERS = ("double", "single", "logical", *_INTEGERS)
_OCTAVE_NUMBERS = ("", "float", "bool", "sparse", "sparse bool", *_INTEGERS)  # matrix or scalar

# Deflate never turns one byte into this many, so most of such a dataset was never written.
MOST_EXPANSION = 2000
FEW_VALUES = 2**25


def is_hdf5(path: Path) -> bool:
    """The signature comes first, or after a user block of 512, 1024, … bytes."""
    with path.open("rb") as file:
        for offset in (0, *(2**power for power in range(9, 21))):
            file.seek(offset)
            if file.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
    return False


def open_hdf5(path: Path) -> Any:
    """Open it to read, whoever else has it open.

    No lock is best, but HDF5 wants all who open a file in one process to agree on locking.
    """
    import h5py

    for locking in (False, None, "best-effort"):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "locking" not in str(error):
                raise
    return h5py.File(path, "r", locking=True)


def read_hdf5(path: Path, name: str | None) -> Stored | Array | Sparse:
    with open_hdf5(path) as file:
        name, item = _find(file, name)
        kind = _foreign_class(item)
        if kind is not None:
            raise not_numbers(name, kind)
        reverse = "MATLAB_class" in item.attrs or path.suffix.lower() == ".mat"
        if _is_octave(item):
            item, reverse = item["value"], True
        if "MATLAB_empty" in item.attrs or "OCTAVE_EMPTY_MATRIX" in item.attrs:
            raise InputError(f"{name!r} holds no numbers")
        if not _is_dataset(item):
            return _sparse(item)
        check_type(item.dtype)
        if not item.shape:
            return np.array(item[()])
        shape = item.shape[::-1] if reverse else item.shape
        # A link may lead to another file.
        home, place = Path(item.file.filename).absolute(), item.name
    return Stored(shape, partial(_rows, home, place, reverse))


def _rows(path: Path, place: str, reverse: bool, rows: slice) -> Array:
    with open_hdf5(path) as file:
        dataset = file[place]
        shape = dataset.shape[::-1] if reverse else dataset.shape
        _check_written(dataset, len(range(shape[0])[rows]) * prod(shape[1:]))
        return dataset[..., rows].T if reverse else dataset[rows]


def _find(file: Any, name: str | None) -> tuple[str, Any]:
    """The array by that name or link, or else the only one."""
    found = dict(_arrays(file, "", set()))
    name = name and name.strip("/")
    for spelling in (name, name.replace(".", "/")) if name else ():
        item = found.get(spelling, file.get(spelling))
        if item is not None and spelling.endswith("/value") and _is_octave(item.parent):
            item = item.parent
        if item is not None and _is_array(item):
            return spelling, item
    distinct = {item.id: key for key, item in reversed(found.items())}
    numeric = [key for key in sorted(distinct.values()) if _foreign_class(found[key]) is None]
    name = choose(numeric or list(found), name)
    return name, found[name]


def _arrays(group: Any, prefix: str, seen: set) -> Iterator[tuple[str, Any]]:
    """Each array under the name that its author gave it. Links may dangle, or go in circles."""
    if group.id in seen:
        return
    seen.add(group.id)
    for key in group:
        item: Any = None if key.startswith("#") else group.get(key)
        if item is not None and _is_array(item):
            yield prefix + key, item
        elif hasattr(item, "keys"):
            yield from _arrays(item["value"] if _is_octave(item) else item, f"{prefix}{key}/", seen)


def _is_dataset(item: Any) -> bool:
    return hasattr(item, "shape")


def _is_octave(item: Any) -> bool:
    """Octave wraps each variable in a group, which holds its type and its value."""
    return "OCTAVE_NEW_FORMAT" in item.attrs


def _is_array(item: Any) -> bool:
    """Or something that stands where an array might: all but groups and structs."""
    if _is_octave(item):
        return _text(item["type"][()]) != "scalar struct"
    kind = _text(item.attrs.get("MATLAB_class", "struct"))
    return _is_dataset(item) or "MATLAB_sparse" in item.attrs or kind != "struct"


def _foreign_class(item: Any) -> str | None:
    """The class of a MATLAB or Octave variable that is not plain numbers."""
    if _is_octave(item):
        kind = _text(item["type"][()])
        base, _, form = kind.rpartition(" ")
        is_numbers = kind == "bool" or (form in ("matrix", "scalar") and base in _OCTAVE_NUMBERS)
        return None if is_numbers else kind
    kind = _text(item.attrs.get("MATLAB_class", "double"))
    return None if kind in _MATLAB_NUMBERS and "MATLAB_object_decode" not in item.attrs else kind


def _text(value: Any) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _sparse(group: Any) -> Sparse:
    """Compressed columns, under MATLAB's names or Octave's. An empty matrix lacks some."""
    from scipy.sparse import csc_array

    def part(key: str) -> Array:
        if key not in group:
            return np.zeros(0)
        check_type(group[key].dtype)
        check_size(group[key].shape)
        _check_written(group[key], group[key].size)
        return np.ravel(group[key][()])

    if "MATLAB_sparse" in group.attrs:
        height, rows, starts = group.attrs["MATLAB_sparse"], part("ir"), part("jc")
    else:
        height, rows, starts = group["nr"][()], part("ridx"), part("cidx")
    entries = (part("data"), rows.astype(int), starts.astype(int))
    return csc_array(entries, (int(height), len(starts) - 1))


def _check_written(dataset: Any, count: int) -> None:
    """Refuse to read that many values from a dataset that is little more than its shape."""
    stored = dataset.id.get_storage_size()
    is_hollow = count * dataset.dtype.itemsize > MOST_EXPANSION * stored and not dataset.is_virtual
    if is_hollow and count > FEW_VALUES:
        raise InputError(
            f"it declares the shape {dataset.shape}, but stores only {stored} bytes; "
            "it may never have been written"
        )
