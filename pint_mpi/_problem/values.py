"""The values of a problem file: numbers, expressions, and arrays in files of their own."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._storage.arrays import read_array
from .._storage.columns import Role
from .checks import Named, blaming, brief, real
from .document import table
from .expressions import Expression, check_definable

# What the array under a key is for, where it is no field.
_ROLES: dict[str, Role] = {
    "stiffness": "matrix",
    "mass": "matrix",
    "sensors": "matrix",
    "actuators": "matrix",
    "coordinates": "coordinates",
    "elements": "elements",
}
_DEVICE = ("at", "group", "region", "name")


class Values:
    """Reads values for the file at `path`. A `place` is a value's table and key."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.definitions: dict[str, Expression] = {}
        self.has_sensors = False

    def define(self, entries: Any) -> None:
        if not isinstance(entries, dict):
            raise InputError(f"define must be a table, not {brief(entries)}")
        for name, value in entries.items():
            with blaming(f"define.{name}"):
                check_definable(name)
                text = value if isinstance(value, str) else repr(real(value, "it"))
                self.definitions[name] = Expression(text, self.definitions)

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
                return Named(Expression(value, self.definitions), name)
        return Named(value, name)

    def _device(self, given: Any, place: str) -> dict[str, Any]:
        """A device, or a region by its groups."""
        device = table(given, place, _DEVICE)
        if "at" in device:
            device["at"] = self.number(device["at"], f"{place}.at")
        if "region" in device:
            device["region"] = self.field(device["region"], f"{place}.region").value
        return device

    def _array(self, source: Mapping[str, Any], place: str) -> Any:
        if not all(isinstance(source.get(key, ""), str) for key in ("file", "name")):
            raise InputError("file and name must be text in quotes")
        path = self.path.absolute().parent / os.path.expanduser(source["file"].replace("\\", "/"))
        scale = real(self.number(source.get("scale", 1), "scale"), "scale")
        return read_array(path, source.get("name"), scale, self._role(place))

    def _role(self, place: str) -> Role:
        key = place.rpartition(".")[2]
        return "matrix" if self.has_sensors and key == "target" else _ROLES.get(key, "field")


def _is_device(given: Mapping[str, Any]) -> bool:
    keys = {key.strip().lower() for key in given}
    return "file" not in keys and not keys.isdisjoint(_DEVICE)
