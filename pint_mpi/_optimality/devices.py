"""Sensors and actuators: from what the user gives to a row of weights on the nodes for each."""

from collections.abc import Mapping
from math import prod
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._problem.checks import Named, blaming, brief, named, suggestion
from .._problem.fields import is_formula, sample
from .._space.operators import compressed
from .._space.shapes import LONGEST_ON_TRUST, read_matrix, shape_of
from .._space.space import Space
from .._types import Array, Sparse

PLACES = ("at", "group", "region")
_FORMS = '{ at = [x, y] }, { group = "name" } or { region = "x < 0.1" }'


class Devices(NamedTuple):
    """`rows` is devices × nodes. `names` is None unless some device has a name or a group."""

    rows: Sparse
    names: list[str] | None = None


def sensors(field: Named, space: Space) -> Devices:
    entries = [field.value] if isinstance(field.value, Mapping) else field.value
    if not isinstance(entries, list | tuple) or not any(isinstance(e, Mapping) for e in entries):
        return Devices(_matrix_rows(field, space, transposed=False))
    fields = _entries(entries, field.name)
    rows = [compressed(_placed(entry, space)[None]) for entry in fields]
    return Devices(_stacked(rows), _names(fields, "sensor"))


def actuators(field: Named, space: Space) -> Devices:
    alone = is_formula(field.value) or isinstance(field.value, Mapping)
    entries = [field.value] if alone else field.value
    if not isinstance(entries, list | tuple) or _is_nested_matrix(entries, space):
        return Devices(_matrix_rows(field, space, transposed=True))
    if not entries:
        raise InputError(f"{field.name}: the list is empty")
    fields, free, rows = _entries(entries, field.name), space.free_nodes, []
    for entry in fields:
        is_placed = isinstance(entry.value, Mapping)
        weights = _placed(entry, space) if is_placed else _shaped(entry, space)
        if is_placed and not abs(weights[free]).max() > 1e-12:
            raise InputError(f"{entry.name}: it lies on held nodes alone, where it has no effect")
        rows.append(compressed(weights[None]))
    return Devices(_stacked(rows), _names(fields, "actuator"))


def _entries(entries: Any, name: str) -> list[Named]:
    """Each under the name that messages give it: its place in the list, and its own name."""
    fields = []
    for k, entry in enumerate(entries):
        own = entry.get("name") if isinstance(entry, Mapping) else None
        fields.append(Named(entry, f"{name}[{k}]" + ("" if own is None else f" ({brief(own)})")))
    return fields


def _placed(field: Named, space: Space) -> Array:
    """The weights of a device that is given by where it is. They sum to 1."""
    with blaming(field.name):
        key, place = _place(field.value)
        if key == "at":
            return space.domain.probe(place)
        if key == "group":
            weights = space.domain.part(place).integrals
        else:
            weights = space.domain.integrals(named(place, "region"))
        if not weights.sum() > 0:
            raise InputError(
                f"its {key} is empty, or too small for the mesh or grid to resolve. Check its "
                "coordinates and their units, or give a point with `at`"
            )
    return weights / weights.sum()


def _place(device: Any) -> tuple[str, Any]:
    if not isinstance(device, Mapping):
        raise InputError(f"beside other devices, it must also be one of {_FORMS}")
    for key in device:
        if key not in (*PLACES, "name"):
            raise InputError(f"unknown key {brief(key)}; {suggestion(str(key), (*PLACES, 'name'))}")
    keys = [key for key in PLACES if device.get(key) is not None]
    if len(keys) != 1:
        raise InputError(f"a device has exactly one of `at`, `group` and `region`: {_FORMS}")
    place = device[keys[0]]
    if keys == ["region"] and isinstance(place, Mapping):
        return "group", groups_of(place)
    return keys[0], place


def groups_of(region: Mapping) -> Any:
    """The groups that a region names."""
    if list(region) != ["group"]:
        keys = ", ".join(map(str, region))
        raise InputError(
            f'a region is a formula, an array or {{ group = "name" }}, not a table with: {keys}'
        )
    return region["group"]


def _names(fields: list[Named], kind: str) -> list[str] | None:
    """A device without a name takes its group's, or else its number."""
    given = [_name(field) if isinstance(field.value, Mapping) else None for field in fields]
    if not any(given):
        return None
    names = [name or f"{kind} {k + 1}" for k, name in enumerate(given)]
    seen = set()
    for field, name in zip(fields, names, strict=True):
        if name in seen:
            raise InputError(
                f"{field.name}: two {kind}s are called {name!r}; give each its own name"
            )
        seen.add(name)
    return names


def _name(field: Named) -> str | None:
    name, (key, place) = field.value.get("name"), _place(field.value)
    if name is None and key == "group":
        groups = place if isinstance(place, list | tuple | np.ndarray) else [place]
        return " + ".join(g if isinstance(g, str) else f"group {g}" for g in groups)
    if name is not None and not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"{field.name}: a name is one line of text, not {brief(name)}")
    return name


def _shaped(field: Named, space: Space) -> Array:
    """M₀ times a field, as a source enters."""
    if space.whole_mass is not None:
        nodes, values = np.r_[space.free_nodes, space.dirichlet], np.zeros(space.points.shape)
        values[nodes] = sample(field, space.points, (nodes,))
        return space.whole_mass(np.flatnonzero(values)) @ values
    values = sample(field, space.points, space.free).reshape(1, -1)
    return space.spread(space.plain_mass(values)).ravel()


def _is_nested_matrix(entries: Any, space: Space) -> bool:
    """A list with a number, or a short list, for each node is B itself, not a list of shapes."""
    nodes = prod(space.points.shape)
    return len(entries) == nodes and all(
        isinstance(entry, Real) or (isinstance(entry, list | tuple) and len(entry) < nodes)
        for entry in entries
    )


def _matrix_rows(field: Named, space: Space, transposed: bool) -> Sparse:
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


def _stacked(rows: list[Sparse]) -> Sparse:
    from scipy.sparse import vstack

    return compressed(vstack(rows))
