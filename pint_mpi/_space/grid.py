"""Conservative central differences on a box. Each node owns the volume nearest to it."""

from dataclasses import replace
from functools import reduce
from math import prod

import numpy as np

from .._errors import InputError
from .._problem.checks import named
from .._problem.fields import Sampler, is_formula, sample
from .._problem.points import Points
from .._problem.problem import Problem
from .._problem.spaces import FACES, Condition, Dirichlet, Grid, Robin
from .._types import Array
from .domain import Box
from .operators import Diagonal, Stencil
from .sine import SineBasis
from .space import Influx, Space, check_sign

# Geometric multigrid slows down when the diffusion varies by more: next door, and over the box.
LARGEST_JUMP, LARGEST_CONTRAST = 4, 50
_ENDS = (slice(0, 1), slice(-1, None))


def conditions(grid: Grid) -> list[tuple[Condition, Condition]]:
    """The conditions at the two ends of each axis."""
    given = grid.boundary or {}
    faces = [given.get(face, given.get("all", Dirichlet())) for face in FACES]
    return [(faces[2 * axis], faces[2 * axis + 1]) for axis in range(len(grid.cells))]


def free_box(grid: Grid) -> tuple[slice, ...]:
    """The nodes that lie on no Dirichlet face."""
    box = tuple(
        slice(int(isinstance(low, Dirichlet)), cells + 1 - isinstance(high, Dirichlet))
        for cells, (low, high) in zip(grid.cells, conditions(grid), strict=True)
    )
    if any(part.start == part.stop for part in box):
        raise InputError("cells: an axis between two Dirichlet faces needs at least 2 cells")
    return box


def discretise_grid(grid: Grid, problem: Problem) -> Space:
    with np.errstate(over="ignore", invalid="ignore"):
        return _Assembly(grid, problem).space()


class _Assembly:
    def __init__(self, grid: Grid, problem: Problem) -> None:
        self.grid, self.free = grid, free_box(grid)
        self.box = tuple(part.stop - part.start for part in self.free)
        self.axes, self.spacings, widths = [], [], []
        for (low, high), cells, part in zip(grid.extent, grid.cells, self.free, strict=True):
            self.axes.append(low + (high - low) * np.arange(cells + 1) / cells)
            self.spacings.append((high - low) / cells)
            widths.append(self.spacings[-1] * np.r_[0.5, np.ones(cells - 1), 0.5][part])
        self.widths = np.ix_(*widths)
        shape = tuple(map(len, self.axes))
        self.points = Points(
            shape, np.ix_(*self.axes), problem.gamma, problem.horizon, problem.steps
        )
        self.bands = np.zeros(
            (1 + 2 * len(shape), *self.box)
        )  # centre, then below and above by axis
        self.influxes: list[Influx] = []
        self.held: list[Sampler] = []
        self.symmetric = True
        field = named(grid.capacity, "capacity")
        self.capacity = check_sign(field, sample(field, self.points, self.free), "positive")

    def space(self) -> Space:
        volumes = reduce(np.multiply, self.widths)
        reaction = sample(named(self.grid.reaction, "reaction"), self.points, self.free)
        self.bands[0] = volumes * reaction
        offsets, rates, smooth = [0], [], True
        capacity = float(self.capacity.max())
        uniform = np.ptp(reaction) == 0 and self.capacity.min() == capacity
        has_capacity = capacity != 1 or self.capacity.min() != 1
        for axis, ends in enumerate(conditions(self.grid)):
            diffusion = self._edge_diffusion(axis)
            area = reduce(np.multiply, _put(self.widths, axis, 1.0), np.ones([1] * len(self.box)))
            self._couple(axis, area, diffusion)
            for side, condition in enumerate(ends):
                self._close(axis, side, area, condition)
            stride = prod(self.box[axis + 1 :])
            offsets += [-stride, stride]
            rates.append(float(diffusion.max()) / self.spacings[axis] ** 2 / capacity)
            smooth &= _is_smooth(diffusion)
            uniform &= np.ptp(diffusion) == 0 and all(isinstance(end, Dirichlet) for end in ends)
        mass = Diagonal(volumes * self.capacity)
        if not (np.isfinite(self.bands).all() and np.isfinite(mass.diagonal).all()):
            raise InputError("the grid's coefficients are so large that its matrices overflow")
        has_modes = uniform and self.symmetric
        return Space(
            self.points,
            self.free,
            self.box,
            mass=mass,
            stiffness=Stencil(offsets, self.bands.reshape(len(offsets), -1)),
            symmetric=self.symmetric,
            geometry=dict(zip("xyz", self.axes, strict=False)),
            domain=Box(self.points),
            is_grid=True,
            is_smooth=smooth,
            influxes=self.influxes,
            held=self.held if any(not values.is_zero for values in self.held) else [],
            sine=SineBasis(self.box, rates, float(reaction.max()) / capacity)
            if has_modes
            else None,
            mass_without_capacity=Diagonal(volumes) if has_capacity else None,
        )

    def _edge_diffusion(self, axis: int) -> Array:
        """A formula at the edges' midpoints, or the harmonic mean of an array at their ends."""
        key = "diffusion" if self.grid.conductivity is None else "conductivity"
        field, lines = named(getattr(self.grid, key), key), _put(self.free, axis, slice(None))
        if is_formula(field.value):
            axes = _put(self.axes, axis, (self.axes[axis][1:] + self.axes[axis][:-1]) / 2)
            edges = replace(self.points, shape=tuple(map(len, axes)), coordinates=np.ix_(*axes))
            return check_sign(field, sample(field, edges, lines), "not negative")
        with np.errstate(divide="ignore"):
            resistance = 1 / check_sign(field, sample(field, self.points, lines), "not negative")
        return 2 / (np.delete(resistance, 0, axis) + np.delete(resistance, -1, axis))

    def _couple(self, axis: int, area: Array, diffusion: Array) -> None:
        """Add the flux through each edge. Convection is central up to a cell Péclet number of 2;
        beyond it, just enough diffusion is added to keep an M-matrix, which makes it upwind."""
        flow: Array | float = 0.0
        if self.grid.velocity is not None:
            field = named(self.grid.velocity[axis], f"velocity[{axis}]")
            flow = area * self.capacity * sample(field, self.points, self.free) / 2
            self.symmetric &= not np.any(flow)
        conductance = area * diffusion / self.spacings[axis]
        nodes = np.arange(len(self.axes[axis]))[self.free[axis]]
        for side, sign in enumerate((-1, 1)):
            edges = nodes + side - 1
            exists = (edges >= 0) & (edges < conductance.shape[axis])
            band = sign * flow - np.maximum(
                conductance.take(edges, axis, mode="clip"), np.abs(flow)
            )
            band *= exists.reshape(self.widths[axis].shape)
            self.bands[1 + 2 * axis + side] = band
            self.bands[0] -= band

    def _close(self, axis: int, side: int, area: Array, condition: Condition) -> None:
        """Impose the condition on one face. Dirichlet values move to the right-hand side."""
        name, everything = f"boundary {FACES[2 * axis + side]}", (slice(None),) * len(self.box)
        face, layer = _put(self.free, axis, _ENDS[side]), _put(everything, axis, _ENDS[side])
        value, weight = named(condition.value, name), area
        if isinstance(condition, Dirichlet):
            band = self.bands[1 + 2 * axis + side]
            weight, band[layer] = -band[layer], 0
            self.held.append(Sampler(value, self.points, layer))
        elif isinstance(condition, Robin):
            field = named(condition.c, f"{name} coefficient")
            exchange = area * check_sign(field, sample(field, self.points, face), "not negative")
            self.bands[0][layer] += exchange
            if condition.ambient is not None:
                value, weight = named(condition.ambient, name), exchange
        values = Sampler(value, self.points, face)
        if not values.is_zero:
            self.influxes.append(Influx(layer, weight, values))


def _put(entries: tuple | list, axis: int, entry: object) -> tuple:
    return (*entries[:axis], entry, *entries[axis + 1 :])


def _is_smooth(diffusion: Array) -> bool:
    pairs = (
        (np.delete(diffusion, 0, axis), np.delete(diffusion, -1, axis))
        for axis in range(diffusion.ndim)
    )
    gentle = all((np.maximum(a, b) <= LARGEST_JUMP * np.minimum(a, b)).all() for a, b in pairs)
    return bool(gentle and diffusion.max() <= LARGEST_CONTRAST * diffusion.min())
