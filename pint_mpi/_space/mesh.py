"""Finite elements on a mesh, with its materials and boundaries."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._mesh import Body, region_integrals
from .._problem.checks import Named, blaming, brief, named
from .._problem.fields import Sampler, is_formula, region
from .._problem.points import Points
from .._problem.problem import Problem
from .._problem.spaces import Dirichlet, Mesh, Robin
from .._types import Array, Sparse
from .domain import Part
from .materials import Claim, at_places, coefficient, materials, settle
from .operators import Compressed
from .space import Influx, Space, block


def discretise_mesh(mesh: Mesh, problem: Problem) -> Space:
    body = mesh._body
    nodes = (len(body.nodes),)
    points = Points(nodes, tuple(body.nodes.T), problem.gamma, problem.horizon, problem.steps)
    for message in body.warnings:
        points.warn(message)
    boundary = _boundary(mesh, body, points)
    with np.errstate(over="ignore", invalid="ignore"):
        plain, mass, stiffness, symmetric = _volume_terms(mesh, body, points)
        exchange, fluxes = _facet_terms(boundary, points)
        for matrix in exchange:
            stiffness += matrix
    if not all(np.isfinite(matrix.data).all() for matrix in (mass, stiffness)):
        raise InputError("the mesh's coefficients are so large that its matrices overflow")
    free, held = _held_nodes(boundary, body, points)
    free_mass = Compressed(block(mass, free))
    space = Space(
        points,
        (free,) if len(free) < len(body.nodes) else (slice(None),),
        (len(free),),
        free_mass,
        Compressed(block(stiffness, free)),
        symmetric,
        {"coordinates": body.nodes, "elements": body.elements},
        Elements(body, points, plain),
        influxes=[Influx.through(matrix, free, values) for matrix, values in fluxes],
        mass_without_capacity=None if mass is plain else Compressed(block(plain, free)),
        whole_mass=plain if held else None,
    )
    for values in held:
        space.hold_at(values, mass, stiffness)
    return space


def _volume_terms(mesh: Mesh, body: Body, points: Points) -> tuple[Sparse, Sparse, Sparse, bool]:
    """M₀, M, A without its boundary terms, and whether A is symmetric."""
    plain = mass = stiffness = 0
    has_capacity, symmetric = False, True
    for cells, conductivity, capacity, reaction, velocity in materials(mesh, body, points):
        own = cells.mass()
        plain += own
        mass += cells.mass(capacity) if callable(capacity) else capacity * own
        has_capacity |= capacity != 1
        stiffness += cells.stiffness(conductivity)
        if reaction != 0:
            stiffness += cells.mass(reaction) if callable(reaction) else reaction * own
        if any(component != 0 for component in velocity):
            convection = cells.convection(velocity, capacity, conductivity)
            stiffness += convection
            symmetric &= not convection.count_nonzero()
    return plain, mass if has_capacity else plain, stiffness, symmetric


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
) -> tuple[list[Sparse], list[tuple[Sparse, Sampler]]]:
    """Robin's parts of A, and each load as a matrix with the values that it multiplies."""
    exchange, fluxes = [], []
    for name, cells, condition in boundary:
        if isinstance(condition, Dirichlet):
            continue
        value, matrix = condition.value, None
        if isinstance(condition, Robin):
            field = named(condition.c, f"{name} coefficient")
            exchange.append(cells.mass(coefficient(field, cells, points, "not negative")))
            if condition.ambient is not None:
                value, matrix = condition.ambient, exchange[-1]
        values = Sampler(named(value, name), points, (cells.nodes,))
        if not values.is_zero:
            fluxes.append((cells.mass() if matrix is None else matrix, values))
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

    def __init__(self, body: Body, points: Points, mass: Sparse) -> None:
        self.body, self.points, self.mass = body, points, mass

    def probe(self, position: Any) -> Array:
        return self.body.probe(position).toarray()[0]

    def integrals(self, inside: Named) -> Array:
        """A formula cuts through the elements. An array marks nodes."""
        if not is_formula(inside.value):
            return self.mass @ region(inside, self.points).astype(float)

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
        if cells.are_facets:
            return Part(cells.mass(), cells.rows, is_whole=False)
        is_whole = len(cells) == len(self.body.whole)
        return Part(self.mass if is_whole else cells.mass(), None, is_whole)
