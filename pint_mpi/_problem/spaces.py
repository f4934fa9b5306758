"""The kinds of space: a box with a grid, a mesh, and the user's own matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .checks import brief, count, moderate, real, suggestion
from .fields import Field

if TYPE_CHECKING:
    from .._mesh import Body

FACES = ("x_min", "x_max", "y_min", "y_max", "z_min", "z_max")
PROPERTIES = ("conductivity", "capacity", "reaction", "velocity")  # of a material


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """y = value."""

    value: Field = 0.0


@dataclass(frozen=True, eq=False)
class Neumann:
    """a ∂y/∂n = value, with n the outward normal."""

    value: Field = 0.0


@dataclass(frozen=True, eq=False)
class Robin:
    """a ∂y/∂n + c y = value, or = c `ambient`. c ≥ 0 may vary in space but not in time."""

    c: Field
    value: Field = 0.0
    _: KW_ONLY
    ambient: Field = None

    def __post_init__(self) -> None:
        if self.ambient is not None and not _is_number(self.value, 0):
            raise InputError(
                "give a value or an ambient, not both; a flux q beside the exchange is "
                "value = c * ambient + q"
            )


Condition = Dirichlet | Neumann | Robin


@dataclass(frozen=True, eq=False)
class Grid:
    """Central differences for capacity (y' + velocity·∇y) − ∇·(diffusion ∇y) + reaction y on a box.

    `cells` has one to three entries, and `extent` a (low, high) pair for each, by default (0, 1).
    `boundary` maps "all", "x_min", "x_max", "y_min", … to conditions; the default is Dirichlet(0).
    `conductivity` is another name for `diffusion`.
    """

    cells: Any
    _: KW_ONLY
    extent: Any = None
    diffusion: Field = 1.0
    conductivity: Field = None
    capacity: Field = 1.0
    reaction: Field = 0.0
    velocity: Sequence[Field] | None = None
    boundary: Mapping[str, Condition] | None = None
    _earlier: Field = field(default=None, repr=False)  # so that `replace` may use the other name

    def __post_init__(self) -> None:
        cells = tuple(count(n, "cells") for n in _listed(self.cells))
        if not 1 <= len(cells) <= 3:
            raise InputError(f"cells must have one to three entries, not {len(cells)}")
        object.__setattr__(self, "cells", cells)
        object.__setattr__(self, "extent", _extent(self.extent, len(cells)))
        self._keep_one_name()
        if self.velocity is not None:
            object.__setattr__(self, "velocity", _listed(self.velocity))
            if len(self.velocity) != len(cells):
                raise InputError(
                    f"velocity needs one field an axis: {len(cells)}, not {len(self.velocity)}"
                )
        _check_conditions(self.boundary)
        faces = ("all", *FACES[: 2 * len(cells)])
        for face in self.boundary or {}:
            if face not in faces:
                hint = f"this grid has {', '.join(faces)}"
                hint = hint if face in FACES else suggestion(str(face), faces)
                raise InputError(f"boundary has no face {face!r}; {hint}")

    def _keep_one_name(self) -> None:
        if self.conductivity is not None and not _is_number(self.diffusion, 1):
            if self.diffusion is self._earlier:
                object.__setattr__(self, "diffusion", 1.0)
            elif self.conductivity is self._earlier:
                object.__setattr__(self, "conductivity", None)
            else:
                raise InputError(
                    "conductivity is another name for diffusion; give only one of them"
                )
        kept = self.diffusion if self.conductivity is None else self.conductivity
        object.__setattr__(self, "_earlier", kept)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Finite elements for capacity (y' + velocity·∇y) − ∇·(conductivity ∇y) + reaction y.

    `source` is a path or a meshio mesh. `scale` multiplies its coordinates. It is read here,
    but a program on several ranks leaves a file to the `Solver`, where one rank reads it for all.
    `materials` maps groups of elements to dictionaries of those four coefficients, over the
    defaults. `boundary` maps groups of facets, or "all" for the other outer ones, to conditions.
    """

    source: Any
    _: KW_ONLY
    scale: float = 1.0
    conductivity: Field = None
    capacity: Field = None
    reaction: Field = 0.0
    velocity: Sequence[Field] | None = None
    materials: Mapping[str | int, Mapping[str, Field]] | None = None
    boundary: Mapping[str | int, Condition] | None = None
    _reading: Any = field(default=None, repr=False)  # so that `replace` does not read it again

    def __post_init__(self) -> None:
        from .._mesh.source import Source

        object.__setattr__(self, "scale", moderate(self.scale, "scale"))
        if self.velocity is not None:
            object.__setattr__(self, "velocity", _listed(self.velocity))
        if self.materials is not None:
            object.__setattr__(self, "materials", _materials(self.materials))
        _check_conditions(self.boundary)
        earlier = self._reading
        if earlier is None or earlier.given is not self.source or earlier.scale != self.scale:
            object.__setattr__(self, "_reading", Source(self.source, self.scale))

    @property
    def _body(self) -> "Body":
        return self._reading.body


@dataclass(frozen=True, eq=False)
class Matrices:
    """M y' + A y from any discretisation, as sparse or dense matrices. The default mass is I.

    `coordinates` (nodes × d) give fields their x, y and z; `elements` (a row of node numbers each)
    serve the pictures; `fixed` is a region where y is held at `fixed_value`, or else at 0. `mirror`
    completes a stiffness or a mass of which only one triangle is given; False says that a
    triangular stiffness is meant.
    """

    stiffness: Any
    mass: Any = None
    _: KW_ONLY
    coordinates: Any = None
    elements: Any = None
    fixed: Field = None
    fixed_value: Field = None
    mirror: bool | None = None

    def __post_init__(self) -> None:
        if self.fixed_value is not None and self.fixed is None:
            raise InputError("fixed_value needs `fixed`, the region where it holds")
        if not isinstance(self.mirror, bool | np.bool_ | None):
            raise InputError(f"mirror must be true or false, not {brief(self.mirror)}")


def _check_conditions(boundary: Any) -> None:
    if not isinstance(boundary, Mapping | None):
        raise InputError('boundary must be a dictionary such as {"all": Neumann(0)}')
    for key, condition in (boundary or {}).items():
        if not isinstance(condition, Condition):
            raise InputError(f"boundary {key} must be a Dirichlet, a Neumann or a Robin")


def _materials(given: Any) -> dict[Any, dict[str, Field]]:
    if not isinstance(given, Mapping) or not all(isinstance(m, Mapping) for m in given.values()):
        raise InputError('materials must be a dictionary such as {"steel": {"conductivity": 16}}')
    materials = {group: dict(material) for group, material in given.items()}
    for group, material in materials.items():
        for key in material:
            if key not in PROPERTIES:
                hint = suggestion(str(key), PROPERTIES)
                raise InputError(f"material {group} has the unknown key {brief(key)}; {hint}")
        if material.get("velocity") is not None:
            material["velocity"] = _listed(material["velocity"])
    return materials


def _is_number(value: Field, number: float) -> bool:
    return isinstance(value, int | float) and value == number


def _listed(value: Any) -> tuple:
    is_list = type(value) in (list, tuple) or (isinstance(value, np.ndarray) and value.ndim)
    return tuple(value) if is_list else (value,)


def _extent(extent: Any, axes: int) -> tuple[tuple[float, float], ...]:
    if extent is None:
        return ((0.0, 1.0),) * axes
    pairs = [_listed(pair) for pair in _listed(extent)]
    if axes == 1 and len(pairs) == 2 and len(pairs[0]) == 1:
        pairs = [_listed(extent)]
    if len(pairs) != axes or any(len(pair) != 2 for pair in pairs):
        raise InputError(f"extent needs a [low, high] pair for {axes} axes, not {brief(extent)}")
    bounds = tuple((real(low, "extent"), real(high, "extent")) for low, high in pairs)
    for low, high in bounds:
        moderate(high - low, "extent's high − low")
    return bounds
