"""From a problem file to the arguments of `Problem`."""

import os
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._storage.sharing import parsed
from .checks import blaming, brief, suggestion
from .document import locate, read_document, table
from .options import FILE_KEYS, Options
from .spaces import FACES, PROPERTIES, Condition, Dirichlet, Grid, Matrices, Mesh, Neumann, Robin
from .values import Values

EXAMPLES = ("variable2d", "heat1d", "heat2d", "local2d")

# Each table's keys, with the argument of `Problem` that each becomes.
_ARGUMENTS = {
    "time": {"horizon": "horizon", "steps": "steps", "theta": "theta"},
    "state": {
        "initial": "initial",
        "source": "source",
        "load": "load",
        "lower": "state_lower",
        "upper": "state_upper",
    },
    "objective": {
        "gamma": "gamma",
        "target": "target",
        "region": "observation_region",
        "sensors": "sensors",
        "terminal_weight": "terminal_weight",
        "weight": "weight",
        "smoothness": "smoothness",
    },
    "control": {
        "region": "control_region",
        "actuators": "actuators",
        "lower": "lower",
        "upper": "upper",
        "rate": "rate",
    },
    "exact": {"state": "exact_state", "adjoint": "exact_adjoint"},
}
_REQUIRED = {"time": ("horizon", "steps"), "objective": ("gamma", "target")}
_NUMBERS = ("horizon", "steps", "theta", "gamma", "terminal_weight", "smoothness")
_GRID = ("cells", "extent", "diffusion", *PROPERTIES, "boundary")
_MESH = ("file", "scale", *PROPERTIES, "materials", "boundary")
_MATRICES = ("stiffness", "mass", "coordinates", "elements", "fixed", "fixed_value", "mirror")


def example_path(name: str) -> Path:
    if name not in EXAMPLES:
        raise InputError(f"there is no example {name!r}; {suggestion(str(name), EXAMPLES)}")
    return Path(__file__).with_name("examples") / f"{name}.toml"


def read_arguments(path: str | os.PathLike[str]) -> dict[str, Any]:
    return _Reader(Path(path)).arguments()


class _Reader:
    def __init__(self, path: Path) -> None:
        self.values = Values(path)
        tables = (*_ARGUMENTS, "grid", "mesh", "matrices", "define", "solver")
        self.tables = table(parsed(read_document, path), "", tables)

    def arguments(self) -> dict[str, Any]:
        self.values.define(self.tables.get("define", {}))
        arguments: dict[str, Any] = {}
        for place, names in _ARGUMENTS.items():
            entries = table(self.tables.get(place, {}), place, names, _REQUIRED.get(place, ()))
            self.values.has_sensors = "sensors" in entries
            for key, value in entries.items():
                read = self.values.number if key in _NUMBERS else self.values.field
                arguments[names[key]] = read(value, f"{place}.{key}")
        options = table(self.tables.get("solver", {}), "solver", FILE_KEYS)
        with blaming("solver"):
            Options(**options)
        readers = {"grid": self._grid, "mesh": self._mesh, "matrices": self._matrices}
        given = [read for name, read in readers.items() if name in self.tables]
        if len(given) != 1:
            raise InputError("give either a [grid], a [mesh] or a [matrices] table")
        return arguments | {"space": given[0](), "_options": options}

    def _grid(self) -> Grid:
        entries = table(self.tables["grid"], "grid", _GRID, ["cells"])
        for key, value in entries.items():
            if key in ("cells", "extent"):
                entries[key] = self.values.number(value, f"grid.{key}")
            elif key == "boundary":
                faces = table(value, "grid.boundary", ("all", *FACES))
                entries[key] = {f: self._condition(faces[f], f"grid.boundary.{f}") for f in faces}
            else:
                entries[key] = self._coefficient(key, value, "grid")
        with blaming("grid"):
            return Grid(**entries)

    def _mesh(self) -> Mesh:
        entries = table(self.tables["mesh"], "mesh", _MESH, ["file"])
        file = entries.pop("file")
        if not isinstance(file, str):
            raise InputError(f"mesh.file must be a path in quotes, not {brief(file)}")
        by_group = {"materials": self._material, "boundary": self._condition}
        for key, value in entries.items():
            if key == "scale":
                entries[key] = self.values.number(value, "mesh.scale")
            elif key not in by_group:
                entries[key] = self._coefficient(key, value, "mesh")
            elif isinstance(value, dict):
                entries[key] = {g: by_group[key](value[g], f"mesh.{key}.{g}") for g in value}
            else:
                raise InputError(f"mesh.{key} must be a table of groups, not {brief(value)}")
        with blaming("mesh"):
            return Mesh(locate(file, self.values.path.absolute().parent), **entries)

    def _material(self, given: Any, place: str) -> dict[str, Any]:
        entries = table(given, place, PROPERTIES)
        return {key: self._coefficient(key, value, place) for key, value in entries.items()}

    def _coefficient(self, key: str, value: Any, place: str) -> Any:
        if key == "velocity" and isinstance(value, list):
            return [self.values.field(v, f"{place}.velocity[{k}]") for k, v in enumerate(value)]
        return self.values.field(value, f"{place}.{key}")

    def _condition(self, given: Any, place: str) -> Condition:
        entries = table(given, place, ("dirichlet", "neumann", "robin", "value", "ambient"))
        fields = {key: self.values.field(value, f"{place}.{key}") for key, value in entries.items()}
        match sorted(fields):
            case ["dirichlet"]:
                return Dirichlet(fields["dirichlet"])
            case ["neumann"]:
                return Neumann(fields["neumann"])
            case ["robin"] | ["robin", "value"]:
                return Robin(fields["robin"], fields.get("value", 0.0))
            case ["ambient", "robin"]:
                return Robin(fields["robin"], ambient=fields["ambient"])
        raise InputError(
            f"{place} must be {{ dirichlet = v }}, {{ neumann = v }}, {{ robin = c, value = v }} "
            "or { robin = c, ambient = v }"
        )

    def _matrices(self) -> Matrices:
        entries = table(self.tables["matrices"], "matrices", _MATRICES, ["stiffness"])
        mirror = entries.pop("mirror", None)
        fields = {key: self.values.field(v, f"matrices.{key}") for key, v in entries.items()}
        with blaming("matrices"):
            return Matrices(**fields, mirror=mirror)
