"""Tells whether a checkpoint belongs to a problem.

Matrices and data enter as a random projection and a norm, compared to round-off. A hash would
differ between rank counts, and between CPUs whose sines differ in the last bit.
"""

from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._optimality.data import Data
from .._optimality.model import Model
from .._optimality.system import OptimalitySystem
from .._space.operators import Operator
from .._types import Array

ROUND_OFF = 1e-11


def _noise(size: int, seed: int) -> Array:
    return np.random.RandomState(seed).standard_normal(size)  # this generator's stream is frozen


def _sketch(values: Array) -> list[float]:
    return [float(values.ravel() @ _noise(values.size, 1)), float(np.linalg.norm(values))]


def _action(*operators: Operator) -> list[float]:
    values = _noise(operators[0].shape[1], 2)[None]
    for operator in operators:
        values = operator(values)
    return _sketch(values)


def parameters(model: Model) -> dict[str, Any]:
    """The part of a fingerprint that must agree exactly."""
    return {
        "steps": model.steps,
        "nodes": list(model.space.points.shape),
        "unknowns": model.space.unknowns,
        "horizon": model.horizon,
        "theta": model.theta,
        "gamma": model.gamma,
        "terminal weight": model.beta,
    }


def _tamed(limits: Array) -> Array:
    """Finite, and of moderate size."""
    return np.arcsinh(np.clip(limits, -1e300, 1e300))


def fingerprint(system: OptimalitySystem, data: Data, iterates_on: str) -> dict[str, Any]:
    """Collective. Checkpoints on disk hold these values, so their definitions must not change."""
    model, timeline = system.model, system.timeline

    def distributed(rows: Array | None) -> list[float]:
        if rows is None:
            return [0.0, 0.0]
        projection = _noise(model.steps, 3)[timeline.own] @ rows @ _noise(rows.shape[1], 4)
        total, squares = timeline.team.sum(projection, float(np.vdot(rows, rows)))
        return [total, squares**0.5]

    bounds = np.r_[model.bounds.lower, model.bounds.upper] if model.bounds else np.zeros(0)
    final_goal = timeline.team.sum(*(_sketch(data.final_goal()) if timeline.is_last else (0, 0)))
    # These have an entry only where a problem has them, as no problem of format 1 did.
    further: dict[str, Array | None] = {}
    if model.bounds and model.bounds.is_timed and system.bounds:
        further["lower bound"], further["upper bound"] = map(_tamed, system.bounds)
    further |= {f"state's {side} limit": _tamed(rows) for side, rows in system.limits.items()}
    further |= {"weight": system.root_weight, "given control": data.control}
    sketches = {name: distributed(rows) for name, rows in further.items() if rows is not None}
    if model.rates is not None:
        sketches["rate"] = _sketch(_tamed(model.rates))
    if model.delta:
        sketches["smoothness"] = [model.delta, model.delta]
    return {
        "system": iterates_on,
        "exact": parameters(model),
        "sketches": {
            "mass": _action(model.space.mass),
            "stiffness": _action(model.space.stiffness),
            "observation": _action(model.observation.read, model.observation.write),
            "control": _action(model.control.read, model.control.write),
            "bounds": _sketch(_tamed(bounds)),
            "initial state": _sketch(data.fields.initial),
            "target": distributed(data.goal),
            "final target": final_goal,
            "source or boundary data": distributed(data.load),
            **sketches,
        },
    }


def verify(stored: dict[str, Any], current: dict[str, Any], folder: Path) -> None:
    exact = current["exact"]
    differing = [name for name, value in stored["exact"].items() if exact.get(name) != value]
    for name, sketch in stored["sketches"].items():
        ours = current["sketches"].get(name, np.inf)
        if np.abs(np.subtract(sketch, ours)).max() > ROUND_OFF * sketch[1]:
            differing.append(name)
    differing += [name for name in current["sketches"] if name not in stored["sketches"]]
    if differing:
        raise InputError(
            f"the checkpoint in {folder} belongs to another problem: they differ in "
            f"{differing[0]}. Name another folder, or delete this one"
        )
    if stored["system"] != current["system"]:
        raise InputError(
            f"the checkpoint in {folder} iterates on the {stored['system']}, and these options on "
            f"the {current['system']}. Keep its method and preconditioner, or name another folder"
        )
