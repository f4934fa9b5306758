"""What the rest of the solver knows of space."""

from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np

from .._kernels import CACHE_BYTES
from .._parallel.slabs import chunks
from .._problem.fields import Points, Sampler, Selection
from .._types import Array
from .operators import Operator
from .sine import SineBasis


class Influx(NamedTuple):
    """A boundary's load: `weight` times `values`, at the unknowns `where`."""

    where: Selection
    weight: Array
    values: Sampler


@dataclass
class Space:
    """M y' + A y = M₀ f + (the influxes), on the nodes `free`, which are the unknowns.

    M is `mass`, which carries any heat capacity, and M₀ is `plain_mass`, which does not.
    `box` is the shape of the unknowns. `held` gives the values of the other nodes, where not zero.
    """

    points: Points
    free: Selection
    box: tuple[int, ...]
    mass: Operator
    stiffness: Operator
    symmetric: bool
    geometry: dict[str, Array]  # for the result file
    is_grid: bool = False
    is_smooth: bool = False  # a grid whose diffusion suits geometric multigrid
    influxes: list[Influx] = field(default_factory=list)
    held: list[Sampler] = field(default_factory=list)
    sine: SineBasis | None = None
    mass_name: str = "mass"
    mass_without_capacity: Operator | None = None  # None if there is no capacity

    @property
    def plain_mass(self) -> Operator:
        return self.mass_without_capacity or self.mass

    @property
    def unknowns(self) -> int:
        return self.mass.shape[0]

    @property
    def volume(self) -> float:
        """The mean of M₀'s diagonal."""
        return float(np.mean(self.plain_mass.main_diagonal()))

    @property
    def capacity(self) -> float:
        """The largest heat capacity."""
        if self.plain_mass is self.mass:
            return 1.0
        return float(np.max(self.mass.main_diagonal() / self.plain_mass.main_diagonal()))

    @property
    def free_nodes(self) -> Array:
        """The flat numbers of the nodes that are unknowns."""
        return np.arange(prod(self.points.shape)).reshape(self.points.shape)[self.free].ravel()

    def slab(self, count: int) -> Array:
        """Rows of unknowns, with room behind them for `spread`: new memory is slow to touch."""
        room = np.empty((count + 1) * prod(self.points.shape))
        return room[: count * self.unknowns].reshape(count, self.unknowns)

    def spread(self, rows: Array, first: Array | None = None, last: Array | None = None) -> Array:
        """The rows, between any `first` and `last`, on every node. A `slab` is overwritten."""
        shape, lead = self.points.shape, int(first is not None)
        size, room = (len(rows) + lead + (last is not None)) * prod(shape), rows.base
        if not (isinstance(room, np.ndarray) and room.shape == ((len(rows) + 1) * prod(shape),)):
            room = np.empty(size)
        nodal, height = room[:size].reshape(-1, *shape), max(CACHE_BYTES // (8 * prod(shape)), 1)
        block = np.zeros((min(height, len(rows) + 1), *shape))
        runs = [(lead + some.start, rows[some]) for some in chunks(len(rows), height)]
        for start, values in reversed([(0, first), *runs, (lead + len(rows), last)]):
            if values is not None:
                values = values.reshape(-1, *self.box)
                block[: len(values), *self.free] = values
                nodal[start : start + len(values)] = block[: len(values)]
        return nodal

    def hold(self, times: slice, nodal: Array) -> None:
        """Write the Dirichlet values at those times into rows that cover every node."""
        for values in self.held:
            nodal[:, *values.where] = values(times)
