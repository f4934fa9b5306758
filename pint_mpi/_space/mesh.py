"""Finite elements on a mesh, with its materials and boundaries."""

from typing import Any, cast

import numpy as np

from .._errors import InputError
from .._mesh import Body, Cells, Coefficient, region_integrals
from .._problem.checks import Named, blaming, brief, named
from .._problem.fields import Sampler, is_formula, region
from .._problem.points import Points
from .._problem.problem import Problem
from .._problem.spaces import Dirichlet, Mesh, Robin
from .._types import Array, Sparse
from .domain import Part
from .elements import Forms, check_finite, deferred, mass_form
from .materials import Claim, at_places, coefficient, materials, settle
from .operators import derived
from .space import Influx, Space, block


@np.errstate(over="ignore", invalid="ignore")
def discretise_mesh(mesh: Mesh, problem: Problem) -> Space:
    body = mesh._body
    nodes = (len(body.nodes),)
    points = Points(nodes, tuple(body.nodes.T), problem.gamma, problem.horizon, problem.steps)
    for message in body.warnings:
        points.warn(message)
    boundary = _boundary(mesh, body, points)
    exchange, fluxes = _facet_terms(boundary, points)
    forms = Forms(body, list(materials(mesh, body, points)), exchange)
    free, held = _held_nodes(boundary, body, points)
    mass = plain = deferred(forms.plain_mass, body.whole, free)
    if forms.uniform_capacity is None:
        mass = deferred(forms.mass, body.whole, free)
    elif forms.uniform_capacity != 1:
        mass = derived(plain, lambda rows: check_finite(forms.uniform_capacity * rows))
    space = Space(
        points,
        (free,) if len(free) < len(body.nodes) else (slice(None),),
        (len(free),),
        mass,
        deferred(forms.stiffness, body.whole, free),
        not forms.flowing,
        {"coordinates": body.nodes, "elements": body.elements},
        Elements(body, points, free),
        influxes=[Influx.through(matrix, free, values) for matrix, values in fluxes],
        capacity=forms.capacity,
        mass_without_capacity=None if mass is plain else plain,
        element_graph=lambda: block(body.whole.graph(), free),
        whole_mass=forms.plain_mass,
        dirichlet=np.setdiff1d(body.whole.nodes, free, assume_unique=True),
    )
    for values in held:
        if not values.is_zero:
            where = cast(Array, values.where[0])
            space.hold_at(values, forms.mass(where), forms.stiffness(where))
    return space


def _boundary(mesh: Mesh, body: Body, points: Points) -> list[Claim]:
    """Each condition with its own facets: "all" first, then the others as they are given."""
    names = [group.name for group in body.groups if group.cells.are_facets]
    claims, given = [], {}
    for key, condition in (mesh.boundary or {}).items():
        is_all = str(key).lower() == "all" and key not in names
        given["all" if is_all else key] = condition
    for key, condition in given.items():
        if key != "all":
            with blaming(f"boundary {key}"):
                claims.append(Claim(f"boundary {key}", body.group(key, "facets"), condition))
    claims = settle(claims, "a condition")
    if "all" in given:
        if "all" in names:
            _doubt_the_name_all(body, points)
        rest = body.skin
        for claim in claims:
            rest -= claim.cells
        claims.insert(0, Claim("boundary all", rest, given["all"]))
    return [claim for claim in claims if len(claim.cells)]


def _doubt_the_name_all(body: Body, points: Points) -> None:
    if not np.array_equal(body.group("facets:all").ids, body.skin.ids):
        points.warn(
            "boundary all stands for every outer facet with no other condition, not for the "
            'mesh\'s group of that name. For the group, write "facets:all"'
        )


def _facet_terms(
    boundary: list[Claim], points: Points
) -> tuple[list[tuple[Cells, Coefficient]], list[tuple[Sparse, Sampler]]]:
    """Robin's facets and coefficients, and each load as a matrix and the values that it takes."""
    exchange, fluxes = [], []
    for name, cells, condition in boundary:
        if isinstance(condition, Dirichlet):
            continue
        value = condition.value
        weight: Coefficient = 1.0
        if isinstance(condition, Robin):
            field = named(condition.c, f"{name} coefficient")
            exchange.append((cells, coefficient(field, cells, points, "not negative")))
            if condition.ambient is not None:
                value, weight = condition.ambient, exchange[-1][1]
        values = Sampler(named(value, name), points, (cells.nodes,))
        if not values.is_zero:
            fluxes.append((cells.mass(weight), values))
    return exchange, fluxes


def _held_nodes(boundary: list[Claim], body: Body, points: Points) -> tuple[Array, list[Sampler]]:
    """The unknowns, and the Dirichlet values. Where two such groups meet, the later one holds."""
    is_free, held = body.used.copy(), []
    for name, cells, condition in reversed(boundary):
        nodes = cells.nodes[is_free[cells.nodes]]
        if isinstance(condition, Dirichlet) and nodes.size:
            held.append(Sampler(named(condition.value, name), points, (nodes,)))
            is_free[nodes] = False
    if not is_free.any():
        raise InputError("every node of the mesh is on a Dirichlet boundary; use a finer mesh")
    return np.flatnonzero(is_free), held


class Elements:
    """A mesh as a `Domain`."""

    def __init__(self, body: Body, points: Points, free: Array) -> None:
        self.body, self.points, self.free = body, points, free

    def probe(self, position: Any) -> Array:
        return self.body.probe(position).toarray()[0]

    def integrals(self, inside: Named) -> Array:
        """A formula cuts through the elements. An array marks nodes."""
        if not is_formula(inside.value):
            marks = region(inside, self.points).astype(float)
            return self.body.whole.touching(np.flatnonzero(marks)).mass() @ marks

        def indicator(places: Array) -> Array:
            return region(inside, at_places(self.points, places))

        weights, is_resolved = region_integrals(self.body, indicator)
        if not is_resolved:
            self.points.warn(
                f"the region {brief(inside.value)} is much thinner than the elements, so its "
                "device is spread unevenly. Draw it in the mesh and name its group, or widen it"
            )
        return weights

    def part(self, groups: Any) -> Part:
        cells = self.body.group(groups)
        return Part(
            deferred(mass_form(cells), cells, self.free),
            cells.load(),
            np.isin(self.free, cells.nodes),
            cells.rows if cells.are_facets else None,
            not cells.are_facets and len(cells) == len(self.body.whole),
        )
