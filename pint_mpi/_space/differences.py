"""Conservative central differences on any box of a grid. A node owns the volume nearest to it."""

from dataclasses import replace
from functools import reduce
from math import prod
from typing import TypeAlias

import numpy as np

from .._errors import InputError
from .._problem.checks import named
from .._problem.fields import is_formula, sample
from .._problem.points import Points
from .._problem.spaces import FACES, Condition, Dirichlet, Grid, Robin
from .._types import Array, Sparse
from .operators import Stencil, banded_rows
from .space import check_sign

Nodes: TypeAlias = tuple[slice, ...]  # a box of them, with a start and a stop on each axis


def conditions(grid: Grid) -> list[tuple[Condition, Condition]]:
    """The conditions at the two ends of each axis."""
    given = grid.boundary or {}
    faces = [given.get(face, given.get("all", Dirichlet())) for face in FACES]
    return [(faces[2 * axis], faces[2 * axis + 1]) for axis in range(len(grid.cells))]


def free_box(grid: Grid) -> Nodes:
    """The nodes that lie on no Dirichlet face."""
    box = tuple(
        slice(int(isinstance(low, Dirichlet)), cells + 1 - isinstance(high, Dirichlet))
        for cells, (low, high) in zip(grid.cells, conditions(grid), strict=True)
    )
    if any(part.start == part.stop for part in box):
        raise InputError("cells: an axis between two Dirichlet faces needs at least 2 cells")
    return box


def shape_of(nodes: Nodes) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in nodes)


def put(entries: tuple | list, axis: int, entry: object) -> tuple:
    return (*entries[:axis], entry, *entries[axis + 1 :])


def end_layer(nodes: Nodes, axis: int, side: int) -> Nodes:
    first = nodes[axis].stop - 1 if side else nodes[axis].start
    return put(nodes, axis, slice(first, first + 1))


def check_finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError("the grid's coefficients are so large that its matrices overflow")
    return values


class Differences:
    """`free` are the unknowns' nodes, and `box` is their shape."""

    def __init__(self, grid: Grid, points: Points) -> None:
        self.grid, self.points, self.free = grid, points, free_box(grid)
        self.box = shape_of(self.free)
        self.spacings = [
            (high - low) / cells for (low, high), cells in zip(grid.extent, grid.cells, strict=True)
        ]
        self.offsets = [0]  # of the bands: the centre, then below and above by axis
        for axis in range(len(self.box)):
            stride = prod(self.box[axis + 1 :])
            self.offsets += [-stride, stride]

    def whole(self) -> Stencil:
        return Stencil(self.offsets, self._closed_bands(self.free).reshape(len(self.offsets), -1))

    def rows(self, unknowns: Array) -> Sparse:
        """A with those rows alone, from the smallest box that holds them."""
        values = np.empty((len(self.offsets), 0))
        if len(unknowns):
            places = np.unravel_index(unknowns, self.box)
            nodes = tuple(
                slice(part.start + int(place.min()), part.start + int(place.max()) + 1)
                for part, place in zip(self.free, places, strict=True)
            )
            values = self._closed_bands(nodes)[:, *(place - place.min() for place in places)]
        return banded_rows(self.offsets, values, unknowns, prod(self.box))

    def measures(self, nodes: Nodes, across: int | None = None) -> Array:
        """The nodes' volumes, or their areas across an axis."""
        widths = [
            spacing * np.r_[0.5, np.ones(cells - 1), 0.5][part]
            for spacing, cells, part in zip(self.spacings, self.grid.cells, nodes, strict=True)
        ]
        if across is not None:
            widths[across] = np.ones(1)
        return reduce(np.multiply, np.ix_(*widths))

    def capacity(self, nodes: Nodes) -> Array:
        field = named(self.grid.capacity, "capacity")
        return check_sign(field, sample(field, self.points, nodes), "positive")

    def reaction(self, nodes: Nodes) -> Array:
        return sample(named(self.grid.reaction, "reaction"), self.points, nodes)

    def velocity(self, nodes: Nodes, axis: int) -> Array:
        given = 0.0 if self.grid.velocity is None else self.grid.velocity[axis]
        return sample(named(given, f"velocity[{axis}]"), self.points, nodes)

    def diffusion(self, nodes: Nodes, axis: int) -> Array:
        """On the nodes' edges along that axis: a formula at their midpoints, or the harmonic mean
        of an array at their ends."""
        key = "diffusion" if self.grid.conductivity is None else "conductivity"
        field, first = named(getattr(self.grid, key), key), max(nodes[axis].start - 1, 0)
        if is_formula(field.value):
            axes = [line.ravel() for line in self.points.coordinates]
            axes[axis] = (axes[axis][1:] + axes[axis][:-1]) / 2
            middles = replace(self.points, shape=tuple(map(len, axes)), coordinates=np.ix_(*axes))
            values = sample(field, middles, put(nodes, axis, slice(first, nodes[axis].stop)))
            return check_sign(field, values, "not negative")
        ends = sample(field, self.points, put(nodes, axis, slice(first, nodes[axis].stop + 1)))
        with np.errstate(divide="ignore", over="ignore"):
            resistance = 1 / check_sign(field, ends, "not negative")
            return 2 / (np.delete(resistance, 0, axis) + np.delete(resistance, -1, axis))

    def exchange(self, layer: Nodes, axis: int, side: int, condition: Robin) -> Array:
        """Robin's part of the diagonal, on a layer of that face."""
        field = named(condition.c, f"boundary {FACES[2 * axis + side]} coefficient")
        coefficient = check_sign(field, sample(field, self.points, layer), "not negative")
        return self.measures(layer, axis) * coefficient

    def ties(self, nodes: Nodes, axis: int) -> list[Array]:
        """A's entries for the neighbours below and above, held ones too.

        Convection is central up to a cell Péclet number of 2. Beyond it, just enough diffusion is
        added to keep an M-matrix, which makes it upwind.
        """
        area = self.measures(nodes, axis)
        flow: Array | float = 0.0
        if self.grid.velocity is not None:
            flow = area * self.capacity(nodes) * self.velocity(nodes, axis) / 2
        conductance = area * self.diffusion(nodes, axis) / self.spacings[axis]
        line, bands = np.arange(nodes[axis].start, nodes[axis].stop), []
        for side, sign in enumerate((-1, 1)):
            edges = line + side - 1
            exists = (edges >= 0) & (edges < self.grid.cells[axis])
            along = conductance.take(edges - max(line[0] - 1, 0), axis, mode="clip")
            band = sign * flow - np.maximum(along, np.abs(flow))
            bands.append(band * exists.reshape(put([1] * len(nodes), axis, -1)))
        return bands

    @np.errstate(over="ignore", invalid="ignore")
    def _closed_bands(self, nodes: Nodes) -> Array:
        """With the conditions imposed on the faces that the box reaches."""
        bands = np.empty((len(self.offsets), *shape_of(nodes)))
        bands[0] = self.measures(nodes) * self.reaction(nodes)
        for axis, ends in enumerate(conditions(self.grid)):
            for side, band in enumerate(self.ties(nodes, axis)):
                bands[1 + 2 * axis + side] = band
                bands[0] -= band
            for side, condition in enumerate(ends):
                layer = end_layer(nodes, axis, side)
                if layer[axis] != end_layer(self.free, axis, side)[axis]:
                    continue
                within = end_layer(tuple(slice(0, n) for n in shape_of(nodes)), axis, side)
                if isinstance(condition, Dirichlet):
                    bands[1 + 2 * axis + side][within] = 0
                elif isinstance(condition, Robin):
                    bands[0][within] += self.exchange(layer, axis, side, condition)
        return check_finite(bands)
