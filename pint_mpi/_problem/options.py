"""The solver's options: one list for the Python keywords, the command line and [solver]."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

from .._errors import InputError
from .._plan import METHODS
from .checks import brief, count, positive, real, suggestion


def _option(default: Any, check: Callable[[Any, str], Any], parse: type, meaning: str) -> Any:
    return field(default=default, metadata={"check": check, "parse": parse, "help": meaning})


def _choice(*choices: str) -> Any:
    def check(value: Any, name: str) -> str:
        if str(value).lower() not in choices:
            raise InputError(f"{name} cannot be {brief(value)}; {suggestion(str(value), choices)}")
        return value.lower()

    return _option(choices[0], check, str, ", ".join(choices))


def _fraction(value: Any, name: str) -> float:
    if positive(value, name) >= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value}")
    return float(value)


def _count_or_auto(value: Any, name: str) -> int | None:
    if str(value).lower() == "auto":
        return None
    return count(int(value) if isinstance(value, str) and value.isdecimal() else value, name)


def _seconds(value: Any, name: str) -> float:
    if real(value, name) < 0:
        raise InputError(f"{name} cannot be negative, but is {value}")
    return float(value)


def _bytes(value: Any, name: str) -> float:
    """A number of bytes, or text such as 64G. The units are powers of 1024, as in SLURM."""
    if value in ("inf", "none", math.inf):
        return math.inf
    if not isinstance(value, str):
        return positive(value, name)
    if size := re.fullmatch(r"(?i)\s*(\d+\.?\d*(?:e\d{1,2})?)\s*([kmgt]?)(i?b)?\s*", value):
        return positive(float(size[1]) * 1024 ** " kmgt".index(size[2].lower() or " "), name)
    raise InputError(f"{name} must be a size such as 64G, or inf, not {brief(value)}")


def _folder(value: Any, name: str) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value):
        raise InputError(f"{name} must be the path of a folder, not {brief(value)}")
    return os.fspath(value)


@dataclass(frozen=True)
class Options:
    """Checked options. None leaves the choice to the solver."""

    method: str = _choice("auto", *METHODS)
    preconditioner: str = _choice("auto", "alpha", "banded", "sequential", "lines", "coupled")
    alpha: float | None = _option(
        None,
        _fraction,
        float,
        "the corner entry of the circulant matrices; by default the method's own",
    )
    spatial_solver: str = _choice("auto", "sine", "multigrid", "lu", "amg")
    layout: str = _choice("auto", "time", "modes")
    space_ranks: int | None = _option(
        None, _count_or_auto, str, "auto, or the parts to divide space into: a divisor of the ranks"
    )
    target_rule: str = _choice("trapezoid", "right")
    tolerance: float = _option(
        1e-8,
        _fraction,
        float,
        "the relative residual to reach; the estimated error may be 15 times this",
    )
    max_iterations: int = _option(500, count, int, "the most for one linear solve")
    max_newton_steps: int = _option(50, count, int, "the most outer steps of gmres under bounds")
    restart: int | None = _option(None, count, int, "the most directions that GMRES keeps")
    memory_limit: float | None = _option(
        None, _bytes, str, "the memory of one machine, such as 64G, or inf; by default what is free"
    )
    checkpoint: str | None = _option(None, _folder, str, "a folder to save to and resume from")
    checkpoint_interval: float = _option(600.0, _seconds, float, "seconds between checkpoints")
    walltime: float | None = _option(
        None, _seconds, float, "stop with a checkpoint before this many seconds have passed"
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None:
                value = option.metadata["check"](value, option.name)
            object.__setattr__(self, option.name, option.default if value is None else value)
        if self.walltime is not None and self.checkpoint is None:
            raise InputError("walltime needs a checkpoint folder to save to")


KEYS = tuple(option.name for option in fields(Options))
# A problem file says how to solve, never where to write.
FILE_KEYS = tuple(key for key in KEYS if key not in ("checkpoint", "walltime"))
