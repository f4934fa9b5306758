"""The space of a grid: what its coefficients allow, and the loads from its faces."""

from math import prod

import numpy as np

from .._problem.checks import named
from .._problem.fields import Sampler
from .._problem.points import Points
from .._problem.problem import Problem
from .._problem.spaces import FACES, Dirichlet, Grid, Robin
from .._types import Array
from .differences import Differences, check_finite, conditions, end_layer, put
from .domain import Box
from .operators import Deferred, Diagonal
from .sine import SineBasis
from .space import Influx, Space

# Geometric multigrid slows down when the diffusion varies by more: next door, and over the box.
LARGEST_JUMP, LARGEST_CONTRAST = 4, 50
_ENDS = (slice(0, 1), slice(-1, None))


@np.errstate(over="ignore", invalid="ignore")
def discretise_grid(grid: Grid, problem: Problem) -> Space:
    axes = [
        low + (high - low) * np.arange(cells + 1) / cells
        for (low, high), cells in zip(grid.extent, grid.cells, strict=True)
    ]
    shape = tuple(map(len, axes))
    points = Points(shape, np.ix_(*axes), problem.gamma, problem.horizon, problem.steps)
    differences = Differences(grid, points)
    free, box = differences.free, differences.box
    capacities, reaction = differences.capacity(free), differences.reaction(free)
    capacity, volumes = float(capacities.max()), differences.measures(free)
    has_capacity = capacity != 1 or capacities.min() != 1
    uniform = np.ptp(reaction) == 0 and capacities.min() == capacity
    rates, smooth, symmetric = [], True, True
    for axis, ends in enumerate(conditions(grid)):
        diffusion = differences.diffusion(free, axis)
        rates.append(float(diffusion.max()) / differences.spacings[axis] ** 2 / capacity)
        smooth &= _is_smooth(diffusion)
        uniform &= np.ptp(diffusion) == 0 and all(isinstance(end, Dirichlet) for end in ends)
        symmetric &= grid.velocity is None or not differences.velocity(free, axis).any()
    influxes, held = _faces(differences)
    has_modes, entries = uniform and symmetric, len(differences.offsets) * prod(box)
    return Space(
        points,
        free,
        box,
        mass=Diagonal(check_finite(volumes * capacities)),
        stiffness=Deferred(prod(box), entries, differences.rows, differences.whole),
        symmetric=symmetric,
        geometry=dict(zip("xyz", axes, strict=False)),
        domain=Box(points),
        is_grid=True,
        is_smooth=smooth,
        influxes=influxes,
        held=held if any(not values.is_zero for values in held) else [],
        sine=SineBasis(box, rates, float(reaction.max()) / capacity) if has_modes else None,
        capacity=capacity,
        mass_without_capacity=Diagonal(volumes) if has_capacity else None,
    )


def _faces(differences: Differences) -> tuple[list[Influx], list[Sampler]]:
    """The loads, and the Dirichlet values, which also act as loads."""
    points, free = differences.points, differences.free
    influxes, held = [], []
    for axis, ends in enumerate(conditions(differences.grid)):
        for side, condition in enumerate(ends):
            name, nodes = f"boundary {FACES[2 * axis + side]}", end_layer(free, axis, side)
            layer = put([slice(None)] * len(free), axis, _ENDS[side])
            value, weight = named(condition.value, name), differences.measures(nodes, axis)
            if isinstance(condition, Dirichlet):
                weight = -differences.ties(nodes, axis)[side]
                held.append(Sampler(value, points, layer))
            elif isinstance(condition, Robin) and condition.ambient is not None:
                value = named(condition.ambient, name)
                weight = differences.exchange(nodes, axis, side, condition)
            values = Sampler(value, points, put(free, axis, _ENDS[side]))
            if not values.is_zero:
                influxes.append(Influx(layer, weight, values))
    return influxes, held


def _is_smooth(diffusion: Array) -> bool:
    least, most = diffusion.min(), diffusion.max()
    if most <= LARGEST_JUMP * least:
        return True
    lines = [np.moveaxis(diffusion, axis, 0) for axis in range(diffusion.ndim)]
    pairs = [(line[1:], line[:-1]) for line in lines]
    gentle = all((np.maximum(a, b) <= LARGEST_JUMP * np.minimum(a, b)).all() for a, b in pairs)
    return bool(gentle and most <= LARGEST_CONTRAST * least)
