"""The values of a problem file: numbers, expressions, series, and arrays in files of their own.

The readers load when a file needs them, since every rank pays for an import.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .checks import Named, blaming, brief, real
from .document import locate, table
from .expressions import Expression, check_definable
from .series import FILE_KEYS, TYPED_KEYS, Series, is_series

if TYPE_CHECKING:
    from .._storage.columns import Role

# What the array under a key is for, where it is no field.
_ROLES: dict[str, "Role"] = {
    "stiffness": "matrix",
    "mass": "matrix",
    "sensors": "matrix",
    "actuators": "matrix",
    "coordinates": "coordinates",
    "elements": "elements",
}
_DEVICE = ("at", "group", "region", "name")
_PLACES = (".region", ".sensors", ".actuators")  # keys that may take a group


class Values:
    """Reads values for the file at `path`. A `place` is a value's table and key."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.definitions: dict[str, Expression | Series] = {}
        self.has_sensors = False

    def define(self, entries: Any) -> None:
        if not isinstance(entries, dict):
            raise InputError(f"define must be a table, not {brief(entries)}")
        for name, value in entries.items():
            with blaming(f"define.{name}"):
                check_definable(name)
                self.definitions[name] = self._definition(value)

    def _definition(self, value: Any) -> Expression | Series:
        if not is_series(value):
            text = value if isinstance(value, str) else repr(real(value, "it"))
            return Expression(text, self.definitions)
        series = self._series(value)
        if len(series.curves) > 1:
            raise InputError("a name stands for one column; define one name for each")
        return series

    def number(self, value: Any, place: str) -> Any:
        """Numbers, or lists of them, may be written as constant expressions: "2*pi"."""
        if isinstance(value, list):
            return [self.number(entry, place) for entry in value]
        if not isinstance(value, str):
            return value
        with blaming(place):
            expression = Expression(value, self.definitions)
            if expression.variables:
                raise InputError(f"it must be a constant, but uses {min(expression.variables)}")
            return float(expression.bind({})(0.0))

    def field(self, value: Any, place: str) -> Named:
        name = f"{self.path}: {place}"
        if is_series(value):
            with blaming(place):
                return Named(self._series(value), name)
        if isinstance(value, dict) and _is_device(value):
            return Named(self._device(value, place), name)
        if isinstance(value, dict):
            source = table(value, place, ("file", "name", "scale"), ["file"])
            with blaming(f"{place} ({source['file']})"):
                return Named(self._array(source, place), f"{name} ({source['file']})")
        if isinstance(value, list):
            return Named([self.field(entry, place).value for entry in value], name)
        if isinstance(value, str):
            with blaming(place):
                if value.lower().endswith((".npy", ".npz", ".mtx", ".mat", ".h5", ".csv", ".txt")):
                    raise InputError(f'an array is written {{ file = "{value}" }}')
                return Named(self._expression(value, place), name)
        return Named(value, name)

    def _expression(self, text: str, place: str) -> Expression:
        try:
            return Expression(text, self.definitions)
        except InputError as error:
            if place.endswith(_PLACES) and re.fullmatch(r"\w[\w -]{,60}", text):
                raise InputError(f'{error}. A mesh\'s group is {{ group = "{text}" }}') from None
            raise

    def _series(self, given: Mapping[str, Any]) -> Series:
        from .._storage.stamps import is_stamp
        from .series_reading import read_series

        entries = table(given, "", dict.fromkeys((*TYPED_KEYS, *FILE_KEYS)))
        for key in entries.keys() & set(TYPED_KEYS):
            value = entries[key]
            first = value[0] if isinstance(value, list) and value else None
            if not (key == "times" and isinstance(first, str) and is_stamp(first)):
                entries[key] = self.number(value, key)
        return read_series(entries, self.path.absolute().parent)

    def _device(self, given: Any, place: str) -> dict[str, Any]:
        """A device, or a region by its groups."""
        device = table(given, place, _DEVICE)
        if "at" in device:
            device["at"] = self.number(device["at"], f"{place}.at")
        if "region" in device:
            device["region"] = self.field(device["region"], f"{place}.region").value
        return device

    def _array(self, source: Mapping[str, Any], place: str) -> Any:
        from .._storage.arrays import read_array

        if not all(isinstance(source.get(key, ""), str) for key in ("file", "name")):
            raise InputError("file and name must be text in quotes")
        path = locate(source["file"], self.path.absolute().parent)
        scale = real(self.number(source.get("scale", 1), "scale"), "scale")
        return read_array(path, source.get("name"), scale, self._role(place))

    def _role(self, place: str) -> "Role":
        key = place.rpartition(".")[2]
        return "matrix" if self.has_sensors and key == "target" else _ROLES.get(key, "field")


def _is_device(given: Mapping[str, Any]) -> bool:
    keys = {key.strip().lower() for key in given}
    return "file" not in keys and not keys.isdisjoint(_DEVICE)
