"""The control problem, as the user states it."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .checks import Named, blaming, brief, count, moderate, real
from .expressions import Expression
from .fields import Field
from .file import example_path, read_arguments
from .series import Series
from .spaces import Grid, Matrices, Mesh

_WEIGHTS = ("terminal_weight", "smoothness")


@dataclass(frozen=True, eq=False)
class Problem:
    """Steer y towards `target` at the least cost:

        minimise    ½ ∫ |y − target|² + gamma/2 ∫ |u|² + terminal_weight/2 |y − target|² at the end
        subject to  y' + A y = source + u,   y(0) = initial,   lower ≤ u ≤ upper

    with `steps` steps of the θ-method up to `horizon`. docs/problem-file.md explains each argument.
    A field is a number, an array, an expression, or a function of the coordinates, with t first for
    `target`, `source`, `load`, boundary values and the exact solution. Bounds, limits and the
    `weight` take t first only if they depend on it.
    """

    space: Grid | Mesh | Matrices
    _: KW_ONLY
    horizon: float
    steps: int
    gamma: float
    target: Field = 0.0
    initial: Field = 0.0
    source: Field = 0.0
    load: Field = None
    theta: float = 0.5
    exact_state: Field = None
    exact_adjoint: Field = None
    control_region: Field = None
    actuators: Any = None
    lower: Field = None
    upper: Field = None
    observation_region: Field = None
    sensors: Any = None
    terminal_weight: float = 0.0
    weight: Field = None
    smoothness: float = 0.0
    rate: Any = None
    state_lower: Field = None
    state_upper: Field = None
    _options: Mapping[str, Any] = field(default_factory=dict, repr=False)  # a file's [solver]

    def __post_init__(self) -> None:
        if not isinstance(self.space, Grid | Mesh | Matrices):
            raise InputError(f"space must be a Grid, a Mesh or a Matrices, not {brief(self.space)}")
        checks = {"horizon": moderate, "steps": count, "gamma": moderate}
        for name, check in (checks | dict.fromkeys(("theta", *_WEIGHTS), real)).items():
            object.__setattr__(self, name, check(getattr(self, name), name))
        if not 0.5 <= self.theta <= 1:
            raise InputError(f"theta must lie between 0.5 and 1, not {self.theta}")
        for name in _WEIGHTS:
            if getattr(self, name) < 0:
                raise InputError(f"{name} cannot be negative, but is {getattr(self, name)}")
        if self.actuators is None and (self.smoothness or self.rate is not None):
            key = "smoothness" if self.smoothness else "rate"
            raise InputError(f"{key} is for the amplitudes of actuators, and there are none")
        if self.load is not None and not isinstance(self.space, Matrices):
            raise InputError(
                "load is a right-hand side that was assembled with your own matrices; on a grid or "
                "a mesh, give a source or a boundary value"
            )
        if self.control_region is not None and self.actuators is not None:
            raise InputError("give a control region or actuators, not both")
        if self.observation_region is not None and self.sensors is not None:
            raise InputError("give an observation region or sensors, not both")

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Problem":
        """Read a problem file. Its [solver] table gives `Solver` its defaults."""
        with blaming(str(path)):
            return cls(**read_arguments(path))

    @classmethod
    def example(cls, name: str) -> "Problem":
        """One of variable2d, heat1d, heat2d and local2d."""
        return cls.from_file(example_path(name))


def describe(value: Any) -> Any:
    """A problem, or a part of one, as JSON data. Arrays and functions are only named."""
    if isinstance(value, Named):
        return describe(value.value)
    if isinstance(value, Expression):
        return value.text
    if isinstance(value, Series):
        return describe(value.given)
    if isinstance(value, np.generic):
        return describe(value.item())
    if hasattr(value, "shape"):
        return f"array of shape {tuple(value.shape)}"
    if type(value).__module__.startswith("meshio."):
        return f"mesh of {len(value.points)} nodes"
    if callable(value):
        return f"function {getattr(value, '__name__', type(value).__name__)}"
    if is_dataclass(value):
        parts = {f.name: getattr(value, f.name) for f in fields(value) if f.repr}
        return {"kind": type(value).__name__} | describe(parts)
    if isinstance(value, Mapping):
        return {str(key): describe(part) for key, part in value.items() if part is not None}
    if isinstance(value, list | tuple):
        return [describe(part) for part in value] if len(value) <= 64 else f"{len(value)} entries"
    return value if isinstance(value, int | float) and np.isfinite(float(value)) else str(value)
