"""The two kinds of space: a box with a grid, and the user's own matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .checks import brief, count, moderate, real, suggestion
from .fields import Field

FACES = ("x_min", "x_max", "y_min", "y_max", "z_min", "z_max")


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
    """a ∂y/∂n + c y = value. The coefficient c ≥ 0 may vary in space but not in time."""

    c: Field
    value: Field = 0.0


Condition = Dirichlet | Neumann | Robin


@dataclass(frozen=True, eq=False)
class Grid:
    """Central differences for −∇·(diffusion ∇y) + velocity·∇y + reaction y on a box.

    `cells` has one to three entries, and `extent` a (low, high) pair for each, by default (0, 1).
    `boundary` maps "all", "x_min", "x_max", "y_min", … to conditions; the default is Dirichlet(0).
    """

    cells: Any
    _: KW_ONLY
    extent: Any = None
    diffusion: Field = 1.0
    reaction: Field = 0.0
    velocity: Sequence[Field] | None = None
    boundary: Mapping[str, Condition] | None = None

    def __post_init__(self) -> None:
        cells = tuple(count(n, "cells") for n in _listed(self.cells))
        if not 1 <= len(cells) <= 3:
            raise InputError(f"cells must have one to three entries, not {len(cells)}")
        object.__setattr__(self, "cells", cells)
        object.__setattr__(self, "extent", _extent(self.extent, len(cells)))
        if self.velocity is not None:
            object.__setattr__(self, "velocity", _listed(self.velocity))
            if len(self.velocity) != len(cells):
                raise InputError(
                    f"velocity needs one field an axis: {len(cells)}, not {len(self.velocity)}"
                )
        if not isinstance(self.boundary, Mapping | None):
            raise InputError('boundary must be a dictionary such as {"all": Neumann(0)}')
        faces = ("all", *FACES[: 2 * len(cells)])
        for face, condition in (self.boundary or {}).items():
            if face not in faces:
                hint = f"this grid has {', '.join(faces)}"
                hint = hint if face in FACES else suggestion(str(face), faces)
                raise InputError(f"boundary has no face {face!r}; {hint}")
            if not isinstance(condition, Condition):
                raise InputError(f"boundary {face} must be a Dirichlet, a Neumann or a Robin")


@dataclass(frozen=True, eq=False)
class Matrices:
    """M y' + A y from any discretisation, as sparse or dense matrices. The default mass is I.

    `coordinates` (nodes × d) give fields their x, y and z; `elements` (a row of node numbers each)
    serve the pictures; `fixed` is a region where y is held at 0. `mirror` completes a stiffness or
    a mass of which only one triangle is given.
    """

    stiffness: Any
    mass: Any = None
    _: KW_ONLY
    coordinates: Any = None
    elements: Any = None
    fixed: Field = None
    mirror: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.mirror, bool | np.bool_):
            raise InputError(f"mirror must be true or false, not {brief(self.mirror)}")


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
