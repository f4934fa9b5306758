"""How the control enters the equation, and what the objective sees of the state."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._problem.checks import Named, blaming, named
from .._problem.fields import region
from .._problem.points import Points
from .._problem.problem import Problem
from .._space.operators import Compressed, Diagonal, Operator, derived, identity
from .._space.space import Space
from .._types import Array, Sparse
from . import devices


@dataclass(frozen=True)
class Port:
    """An input or an output of the equation: the matrix readᵀ weight read = write read, C or Q.

    On a region χ, read = χ and weight = write = χM₀χ, or a mesh group's own mass. For sensors,
    read = H; for actuators, write = B; both have weight = I, and keep their matrix on all the nodes
    as `devices`.
    """

    read: Operator
    weight: Operator
    write: Operator
    everywhere: bool = False
    devices: Sparse | None = None
    names: list[str] | None = None  # of the devices
    facets: Array | None = None  # each one's nodes, if the region is made of them

    @property
    def size(self) -> int:
        return self.read.shape[0]

    @cached_property
    def columns(self) -> Array:
        """Those of a row that count: the region's unknowns, or all the devices."""
        if self.devices is not None:
            return np.arange(self.size)
        return np.flatnonzero(self.read.main_diagonal())

    def on_unknowns(self, weighted: Array) -> Array:
        """readᵀ times rows that come from `weight`. For a region, those rows themselves."""
        return weighted if self.devices is None else self.write(weighted)

    def points(self, space: Space) -> Points:
        """Where a target or a bound for this port is given."""
        nodes = space.points
        if self.devices is None:
            return nodes
        return replace(nodes, shape=(self.size,), coordinates=())


def observation(problem: Problem, space: Space) -> Port:
    if problem.sensors is None:
        return _on_region(named(problem.observation_region, "observation_region"), space)
    field = named(problem.sensors, "sensors")
    return _on_devices(field.name, devices.sensors(field, space), space)


def control(problem: Problem, space: Space) -> Port:
    if problem.actuators is not None:
        field = named(problem.actuators, "actuators")
        return _on_devices(field.name, devices.actuators(field, space), space)
    port = _on_region(named(problem.control_region, "control_region"), space)
    if problem.lower is None and problem.upper is None:
        return port
    lumped = _lump(port.weight)
    return replace(port, weight=lumped, write=lumped)


def _on_region(field: Named, space: Space) -> Port:
    if isinstance(field.value, Mapping):
        return _on_groups(field, space)
    if isinstance(field.value, list | tuple) and any(isinstance(e, Mapping) for e in field.value):
        raise InputError(f'{field.name}: several groups are written {{ group = ["a", "b"] }}')
    mask = np.ones(space.unknowns, bool)
    if field.value is not None:
        mask = region(field, space.points, space.free)
    _check_not_empty(field, mask)
    read, weight = Diagonal(mask), space.plain_mass
    if mask.all():
        return Port(read, weight, weight, everywhere=True)
    if weight.diagonal is None:
        weight = derived(weight, lambda rows: read.sparse @ rows @ read.sparse)
    else:
        weight = Diagonal(mask * weight.diagonal)
    return Port(read, weight, weight)


def _on_groups(field: Named, space: Space) -> Port:
    with blaming(field.name):
        part = space.domain.part(devices.groups_of(field.value))
    if part.is_whole:
        return _on_region(Named(None, field.name), space)
    _check_not_empty(field, part.inside)
    return Port(Diagonal(part.inside), part.mass, part.mass, facets=part.facets)


def _check_not_empty(field: Named, mask: Array) -> None:
    if not mask.any():
        raise InputError(f"{field.name}: the region is empty; it holds no node that is an unknown")


def _lump(mass: Operator) -> Operator:
    """The row sums if all are clearly positive, else the diagonal scaled to the same total."""
    if mass.diagonal is not None:
        return mass
    sums, diagonal = mass.sparse.sum(axis=1), mass.sparse.diagonal()
    clear = (sums >= 0.01 * diagonal).all()
    return Diagonal(sums if clear else diagonal * sums.sum() / diagonal.sum())


def _on_devices(name: str, given: devices.Devices, space: Space) -> Port:
    rows, names = given
    read = Compressed(rows[:, space.free_nodes])
    if not read.sparse.count_nonzero():
        raise InputError(f"{name}: all of it is zero on the nodes that are unknowns")
    return Port(read, identity(rows.shape[0]), Compressed(read.sparse.T), devices=rows, names=names)
