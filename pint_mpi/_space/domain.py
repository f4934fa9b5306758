"""Where things are: what a position, a region or a group means on each kind of space."""

from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._errors import InputError
from .._problem.checks import Named, brief
from .._problem.fields import region
from .._problem.points import Points
from .._types import Array, Sparse
from .operators import Operator

SLACK = 1e-6  # how far outside, relative to the size, a position still counts as on the surface
_NO_GROUPS = 'only a mesh has groups; give a formula or an array instead, such as "x < 0.1"'


class Part(NamedTuple):
    """Some of a mesh's elements or facets."""

    mass: Operator  # their own, on the unknowns
    integrals: Array  # the weights that give a state's integral over them, on all the nodes
    inside: Array  # which unknowns they have
    facets: Array | None  # each facet's nodes, if it is made of facets
    is_whole: bool


class Domain(Protocol):
    """Weights cover all the nodes, held ones too, in flat order."""

    def probe(self, position: Any) -> Array:
        """The weights that give a state's value at the position."""

    def integrals(self, inside: Named) -> Array:
        """The weights that give its integral over a region."""

    def part(self, groups: Any) -> Part:
        """The group with that name or number, or the union of a list of them."""


class Box:
    """A grid: multilinear between the nodes, each of which owns the volume nearest to it."""

    def __init__(self, points: Points) -> None:
        self.points = points
        self.axes = [coordinate.ravel() for coordinate in points.coordinates]

    def probe(self, position: Any) -> Array:
        point, lines = _point(position, len(self.axes)), []
        for letter, axis, x in zip("xyz", self.axes, point, strict=False):
            slack = SLACK * (axis[-1] - axis[0])
            if not axis[0] - slack <= x <= axis[-1] + slack:
                raise InputError(
                    f"the position {_place(point)} is outside the grid, whose {letter} runs from "
                    f"{axis[0]:g} to {axis[-1]:g}"
                )
            index = np.interp(x, axis, np.arange(len(axis)))
            line = 1 - abs(np.arange(len(axis)) - index)
            lines.append(np.where(line > 1e-12, line, 0))
        return reduce(np.multiply.outer, lines).ravel()

    def integrals(self, inside: Named) -> Array:
        widths = [np.convolve(np.diff(axis), [0.5, 0.5]) for axis in self.axes]
        return reduce(np.multiply.outer, widths).ravel() * region(inside, self.points)

    def part(self, groups: Any) -> Part:
        raise InputError(_NO_GROUPS)


class Nodes:
    """The user's matrices, whose shape functions are known only for linear simplices."""

    def __init__(self, points: Points, mass: Sparse, elements: Array | None) -> None:
        self.points, self.mass, self.elements = points, mass, elements

    def probe(self, position: Any) -> Array:
        if not self.points.coordinates:
            raise InputError("a position needs the matrices' `coordinates`")
        nodes = np.column_stack(self.points.coordinates)
        point, sizes = _point(position, nodes.shape[1]), np.ptp(nodes, axis=0)
        offsets, weights = nodes - point, np.zeros(len(nodes))
        distances = np.linalg.norm(offsets, axis=1)
        nearest = distances.argmin()
        if distances[nearest] <= SLACK * sizes.max():
            weights[nearest] = 1
            return weights
        hint = f"the nearest node is at {_place(nodes[nearest])}"
        varies = sizes > 0
        if self.elements is None or self.elements.shape[1] != varies.sum() + 1:
            raise InputError(
                f"the position {_place(point)} is no node, as it must be unless `elements` are "
                f"linear segments, triangles or tetrahedra; {hint}"
            )
        in_plane = (abs(offsets[0, ~varies]) <= SLACK * sizes.max()).all()
        found = _barycentric(offsets[:, varies], self.elements) if in_plane else None
        if found is None:
            raise InputError(f"the position {_place(point)} is outside the body; {hint}")
        corners, shares = found
        weights[corners] = shares
        return weights

    def integrals(self, inside: Named) -> Array:
        return self.mass @ region(inside, self.points).astype(float)

    def part(self, groups: Any) -> Part:
        raise InputError(_NO_GROUPS)


def _barycentric(nodes: Array, simplices: Array) -> tuple[Array, Array] | None:
    """The corners of a simplex that holds the origin, and the origin's coordinates in it."""
    slack = SLACK * np.ptp(nodes, axis=0).max()
    for axis in nodes.T:
        ends = axis[simplices]
        simplices = simplices[(ends.min(axis=1) <= slack) & (ends.max(axis=1) >= -slack)]
    for corners in simplices:
        edges = nodes[corners[1:]] - nodes[corners[0]]
        if np.linalg.matrix_rank(edges) == len(edges):
            shares = np.linalg.solve(edges.T, -nodes[corners[0]])
            shares = np.r_[1 - shares.sum(), shares]
            if shares.min() >= -SLACK:
                return corners, shares
    return None


def _point(position: Any, axes: int) -> Array:
    try:
        point = np.array(position, float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        point = np.empty(0)
    if point.shape != (axes,) or not np.isfinite(point).all():
        raise InputError(f"a position here is a list of {axes} numbers, not {brief(position)}")
    return point


def _place(point: Array) -> str:
    return f"({', '.join(f'{x:.8g}' for x in point)})"
