"""How the control enters the equation, and what the objective sees of the state."""

from dataclasses import dataclass, replace
from math import prod
from numbers import Real
from typing import Any

import numpy as np

from .._errors import InputError
from .._problem.checks import Named, blaming, named
from .._problem.fields import Points, is_formula, region, sample
from .._problem.problem import Problem
from .._space.operators import Compressed, Diagonal, Operator, identity
from .._space.shapes import LONGEST_ON_TRUST, read_matrix, shape_of
from .._space.space import Space
from .._types import Array, Sparse


@dataclass(frozen=True)
class Port:
    """An input or an output of the equation: the matrix readᵀ weight read = write read, C or Q.

    On a region χ, read = χ and weight = write = χMχ. For sensors, read = H; for actuators,
    write = B; both have weight = I, and keep their matrix on all the nodes as `devices`.
    """

    read: Operator
    weight: Operator
    write: Operator
    everywhere: bool = False
    devices: Sparse | None = None

    @property
    def size(self) -> int:
        return self.read.shape[0]

    @property
    def strength(self) -> float:
        """About the matrix's norm."""
        if self.devices is None:
            return float(self.weight.sparse.diagonal().max())
        return float(self.read.sparse.power(2).sum(axis=1).max())

    def points(self, space: Space) -> Points:
        """Where a target or a bound for this port is given."""
        nodes = space.points
        if self.devices is None:
            return nodes
        return replace(nodes, shape=(self.size,), coordinates=())


def observation(problem: Problem, space: Space) -> Port:
    if problem.sensors is None:
        return _on_region(named(problem.observation_region, "observation_region"), space)
    sensors = named(problem.sensors, "sensors")
    return _devices(sensors.name, _device_rows(sensors, space, transposed=False), space)


def control(problem: Problem, space: Space) -> Port:
    if problem.actuators is None:
        port = _on_region(named(problem.control_region, "control_region"), space)
        if problem.lower is None and problem.upper is None:
            return port
        lumped = _lump(port.weight)
        return Port(port.read, lumped, lumped, port.everywhere)
    actuators = named(problem.actuators, "actuators")
    shapes = [actuators.value] if is_formula(actuators.value) else actuators.value
    if not isinstance(shapes, list | tuple) or _is_nested_matrix(shapes, space):
        return _devices(actuators.name, _device_rows(actuators, space, transposed=True), space)
    if not shapes:
        raise InputError(f"{actuators.name}: the list is empty")
    fields = (Named(shape, f"{actuators.name}[{k}]") for k, shape in enumerate(shapes))
    values = np.array([sample(field, space.points, space.free).ravel() for field in fields])
    rows = space.spread(space.mass(values))
    return _devices(actuators.name, read_matrix(rows.reshape(len(rows), -1)), space)


def _is_nested_matrix(entries: Any, space: Space) -> bool:
    """A list with a number, or a short list, for each node is B itself, not a list of shapes."""
    nodes = prod(space.points.shape)
    return len(entries) == nodes and all(
        isinstance(entry, Real) or (isinstance(entry, list | tuple) and len(entry) < nodes)
        for entry in entries
    )


def _on_region(field: Named, space: Space) -> Port:
    mask = np.ones(space.unknowns, bool)
    if field.value is not None:
        mask = region(field, space.points, space.free)
    if not mask.any():
        raise InputError(f"{field.name}: the region is empty; it holds no node that is an unknown")
    read, weight = Diagonal(mask), space.mass
    if mask.all():
        return Port(read, weight, weight, everywhere=True)
    if weight.diagonal is None:
        weight = Compressed(read.sparse @ weight.sparse @ read.sparse)
    else:
        weight = Diagonal(mask * weight.diagonal)
    return Port(read, weight, weight)


def _lump(mass: Operator) -> Operator:
    """The row sums if all are clearly positive, else the diagonal scaled to the same total."""
    if mass.diagonal is not None:
        return mass
    sums, diagonal = mass.sparse.sum(axis=1), mass.sparse.diagonal()
    clear = (sums >= 0.01 * diagonal).all()
    return Diagonal(sums if clear else diagonal * sums.sum() / diagonal.sum())


def _device_rows(field: Named, space: Space, transposed: bool) -> Sparse:
    """One row a device, from k × nodes, from nodes × m if `transposed`, or from one vector."""
    nodes = prod(space.points.shape)
    with blaming(field.name):
        shape = shape_of(field.value)
        count, length = shape[::-1] if transposed else shape
        if (count, length) == (nodes, 1):
            return read_matrix(field.value).reshape(1, nodes).tocsr()
        if length != nodes:
            wanted = f"({nodes}, m)" if transposed else f"(k, {nodes})"
            raise InputError(f"the array has shape {shape}, but it needs {wanted}")
        if count > max(LONGEST_ON_TRUST, nodes):
            raise InputError(f"it has shape {shape}: far too many devices for {nodes} nodes")
        matrix = read_matrix(field.value)
    return matrix.T.tocsr() if transposed else matrix


def _devices(name: str, rows: Sparse, space: Space) -> Port:
    read = Compressed(rows[:, space.free_nodes])
    if not read.sparse.count_nonzero():
        raise InputError(f"{name}: all of it is zero on the nodes that are unknowns")
    return Port(read, identity(rows.shape[0]), Compressed(read.sparse.T), devices=rows)


@dataclass(frozen=True)
class Bounds:
    """Bounds on a row of the control, and as the user gave them. `acts` marks the true controls."""

    lower: Array
    upper: Array
    acts: Array
    given: dict[str, Array]


def bounds(problem: Problem, space: Space, port: Port) -> Bounds | None:
    if problem.lower is None and problem.upper is None:
        return None
    lower, upper = (
        named(default if value is None else value, name)
        for value, default, name in (
            (problem.lower, -np.inf, "lower"),
            (problem.upper, np.inf, "upper"),
        )
    )
    points = port.points(space)
    given = {"lower": sample(lower, points, finite=False)}
    given["upper"] = sample(upper, points, finite=False)
    if port.devices is None:
        acts, where = port.read.diagonal != 0, space.free
    else:
        acts, where = np.ones(port.size, bool), ()
    low, high = (np.where(acts, values[where].ravel(), 0.0) for values in given.values())
    if (wrong := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))).size:
        raise InputError(
            f"{lower.name}: no control lies between the lower bound {low[wrong[0]]:g} and the "
            f"upper bound {high[wrong[0]]:g}; lower must not exceed upper"
        )
    return Bounds(low, high, np.asarray(acts), given)
