"""Which coefficients hold in which of a mesh's elements."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._mesh import Body, Cells, Coefficient, Quadrature
from .._problem.checks import Named, blaming, named
from .._problem.fields import is_formula, sample
from .._problem.points import Points
from .._problem.spaces import PROPERTIES, Mesh
from .._types import Array
from .space import Sign, check_sign


class Claim(NamedTuple):
    """What a group says of its cells. `name` is for messages."""

    name: str
    cells: Cells
    value: Any


class Material(NamedTuple):
    cells: Cells
    conductivity: Coefficient
    capacity: Coefficient
    reaction: Coefficient
    velocity: list[Coefficient]


def settle(claims: list[Claim], what: str) -> list[Claim]:
    """The claims without overlaps: a group that lies within another keeps its own cells."""
    kept = [claim.cells for claim in claims]
    for pair in combinations(range(len(claims)), 2):
        inner, outer = sorted(pair, key=lambda k: len(claims[k].cells))
        small, large = claims[inner], claims[outer]
        shared = small.cells & large.cells
        if not len(shared):
            continue
        if not len(shared) == len(small.cells) < len(large.cells):
            raise InputError(
                f"{small.name} and {large.name} both give {what} at {shared.place()}. Such groups "
                "may overlap only if one is a part of the other; leave one out, or split them"
            )
        kept[outer] -= shared
    return [claim._replace(cells=cells) for claim, cells in zip(claims, kept, strict=True)]


def materials(mesh: Mesh, body: Body, points: Points) -> Iterator[Material]:
    """The body in pieces, each with one field for each property."""
    groups = []
    for key, given in (mesh.materials or {}).items():
        with blaming(f"material {key}"):
            groups.append(Claim(f"material {key}", body.group(key, "elements"), given))
    pieces: list[tuple[Cells, dict[str, Named]]] = [(body.whole, {})]
    for key in PROPERTIES:
        claims = [group for group in groups if group.value.get(key) is not None]
        claims = settle(claims, f"a {key}")
        rest = body.whole
        for claim in claims:
            rest -= claim.cells
        fields = [(c.cells, named(c.value[key], f"{c.name} {key}")) for c in claims]
        if len(rest):
            fields.append((rest, _default(mesh, key, rest, body, points)))
        pieces = [(a & b, found | {key: field}) for a, found in pieces for b, field in fields]
        pieces = [piece for piece in pieces if len(piece[0])]
    for cells, found in pieces:
        yield Material(
            cells,
            coefficient(found["conductivity"], cells, points, "not negative"),
            coefficient(found["capacity"], cells, points, "positive"),
            coefficient(found["reaction"], cells, points),
            [coefficient(part, cells, points) for part in _components(found["velocity"], body)],
        )


def _default(mesh: Mesh, key: str, rest: Cells, body: Body, points: Points) -> Named:
    """The field for the elements whose materials leave this property out."""
    given = getattr(mesh, key)
    if given is not None or key in ("reaction", "velocity"):
        return named(given, key)
    if key == "conductivity" and mesh.materials:
        raise InputError(
            f"there is no conductivity for {_described(rest, body)}. Give it in a material, or "
            "give the mesh a conductivity as the default"
        )
    if len(rest) < len(body.whole):
        points.warn(
            f"there is no {key} for {_described(rest, body)}, so it is 1 there. Give it in a "
            f"material, or give the mesh a {key} as the default"
        )
    return Named(1.0, key)


def _described(cells: Cells, body: Body) -> str:
    elements = [group for group in body.groups if not group.cells.are_facets]
    labels = [group.label for group in elements if not len(group.cells - cells)]
    groups = f" (with the groups {', '.join(labels)})" if labels else ""
    return f"{len(cells)} elements{groups}, such as the one at {cells.place()}"


def _components(velocity: Named, body: Body) -> list[Named]:
    if velocity.value is None:
        return []
    if len(velocity.value) != body.dimension:
        raise InputError(
            f"{velocity.name} needs one field an axis: {body.dimension}, not {len(velocity.value)}"
        )
    return [named(part, f"{velocity.name}[{k}]") for k, part in enumerate(velocity.value)]


def coefficient(field: Named, cells: Cells, points: Points, sign: Sign = "any") -> Coefficient:
    """A formula is sampled at the quadrature points, and an array is interpolated there."""
    if field.value is None:
        return 0.0
    if is_formula(field.value):
        return lambda q: check_sign(field, sample(field, at_places(points, q.points)), sign)
    own = check_sign(field, sample(field, points, (cells.nodes,)), sign)
    if own.min() == own.max():
        return float(own[0])
    nodal = np.zeros(points.shape)
    nodal[cells.nodes] = own

    def interpolated(quadrature: Quadrature) -> Array:
        """Second-order elements overshoot at a jump, which must not change the sign."""
        values = quadrature.interpolate(nodal)
        return values if sign == "any" else np.where(values > 0, values, own.min())

    return interpolated


def at_places(points: Points, places: Array) -> Points:
    return replace(points, shape=(len(places),), coordinates=tuple(places.T))
