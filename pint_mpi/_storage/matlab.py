"""MATLAB's files up to v7. Those of v7.3 are HDF5."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array, Sparse
from .stored import choose


def read_matlab(path: Path, name: str | None) -> Array | Sparse:
    """A variable, or a struct's field: model/K or model.K."""
    name = name and name.replace(".", "/").strip("/")
    found = _load(path, name.split("/")[0]) if name else {}
    if name not in found:
        found = _load(path, None)
    numeric = [key for key, value in found.items() if _matlab_class(value) is None]
    if name not in found:
        name = choose(numeric or list(found), name)
    if name not in numeric:
        raise not_numbers(name, _matlab_class(found[name]))
    return found[name]


def not_numbers(name: str, kind: str | None) -> InputError:
    return InputError(
        f"{name!r} is of class {kind}, and no array of numbers; save it as one, with table2array, "
        "cell2mat, seconds, full or double"
    )


def _load(path: Path, variable: str | None) -> dict[str, Any]:
    """One variable or all, with structs taken apart. `whosmat` would raise on any object."""
    from inspect import signature

    from scipy.io import loadmat

    options = {"spmatrix": False} if "spmatrix" in signature(loadmat).parameters else {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of those objects
        variables = loadmat(file, variable_names=variable and [variable], **options)
    found = {}
    for name, value in variables.items():
        if name == "None" and _is_opaque(value):  # its name is inside it
            found[_text(value[0][0])] = value
        elif not name.startswith("__"):
            found.update(_fields(name, value))
    return found


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value.flat[0][field])
    else:
        yield name, value


def _matlab_class(value: Any) -> str | None:
    """None for numbers."""
    if _is_opaque(value):
        return _text(value[0]["_Class" if "_Class" in value.dtype.names else "s2"])
    dtype = np.dtype(getattr(value, "dtype", object))
    if dtype.names:
        return (
            "struct array" if type(value) is np.ndarray else getattr(value, "classname", "handle")
        )
    return {"O": "cell", "U": "char"}.get(dtype.kind)


def _is_opaque(value: Any) -> bool:
    from scipy.io.matlab import MatlabOpaque

    return isinstance(value, MatlabOpaque)


def _text(value: bytes | str) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else value
