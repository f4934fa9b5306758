"""What the rest of the solver knows of space."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from typing import Literal, NamedTuple

import numpy as np

from .._errors import InputError
from .._kernels import CACHE_BYTES
from .._parallel.slabs import chunks
from .._problem.checks import Named
from .._problem.fields import Sampler
from .._problem.points import Points, Selection
from .._types import Array, Sparse
from .domain import Domain
from .operators import Operator
from .sine import SineBasis

Sign = Literal["any", "not negative", "positive"]


def check_sign(field: Named, values: Array, sign: Sign) -> Array:
    """A coefficient's values, once they have the sign that they must."""
    least = values.min()
    if sign == "not negative" and least < 0:
        raise InputError(f"{field.name}: it cannot be negative, but reaches {least:g}")
    if sign == "positive" and least <= 0:
        raise InputError(f"{field.name}: it must be positive, but reaches {least:g}")
    return values


def block(matrix: Sparse, nodes: Array) -> Sparse:
    """The rows and columns of those nodes, which are sorted."""
    return matrix if len(nodes) == matrix.shape[0] else matrix[nodes][:, nodes]


class Influx(NamedTuple):
    """A load: `weight` times `values`, at the unknowns `where`. The weight may be a matrix."""

    where: Selection
    weight: Array | Sparse
    values: Sampler

    @classmethod
    def through(cls, matrix: Sparse, free: Array, values: Sampler) -> "Influx":
        """From a matrix on all the nodes, of which `values` has some."""
        coupling = matrix[:, values.where[0]][free]
        reached = np.flatnonzero(np.diff(coupling.indptr))
        return cls((reached,), coupling[reached], values)

    def add(self, values: Array, loads: Array) -> None:
        """Add each row of values to its row of `loads`, which are shaped like the unknowns."""
        if isinstance(self.weight, np.ndarray):
            loads[:, *self.where] += self.weight * values
        else:
            loads[:, *self.where] += (self.weight @ values.T).T


@dataclass
class Space:
    """M y' + A y = M₀ f + influxes + (storage)', on the nodes `free`, which are the unknowns.

    M is `mass`, which carries any heat capacity, and M₀ is `plain_mass`, which does not.
    `box` is the shape of the unknowns. `held` gives the values of the other nodes, where not zero.
    They reach the unknowns through A as influxes, and through M as `storage`.
    """

    points: Points
    free: Selection
    box: tuple[int, ...]
    mass: Operator
    stiffness: Operator
    symmetric: bool
    geometry: dict[str, Array]  # for the result file
    domain: Domain
    is_grid: bool = False
    is_smooth: bool = False  # a grid whose diffusion suits geometric multigrid
    influxes: list[Influx] = field(default_factory=list)
    storage: list[Influx] = field(default_factory=list)
    held: list[Sampler] = field(default_factory=list)
    sine: SineBasis | None = None
    mass_name: str = "mass"
    capacity: float = 1.0  # the largest
    mass_without_capacity: Operator | None = None  # None if there is no capacity
    # On a mesh, f counts at the `dirichlet` nodes too. This M₀ has them, and is right in the
    # columns that it is told.
    whole_mass: Callable[[Array], Sparse] | None = None
    dirichlet: Array = field(default_factory=lambda: np.zeros(0, int))
    element_graph: Callable[[], Sparse] | None = None

    @property
    def plain_mass(self) -> Operator:
        return self.mass_without_capacity or self.mass

    @property
    def unknowns(self) -> int:
        return self.mass.shape[0]

    @property
    def free_nodes(self) -> Array:
        """The flat numbers of the nodes that are unknowns."""
        return np.arange(prod(self.points.shape)).reshape(self.points.shape)[self.free].ravel()

    def graph(self) -> Sparse:
        """Which unknowns are tied to each other. A mesh knows that without its matrices."""
        if self.element_graph:
            return self.element_graph()
        return abs(self.mass.sparse) + abs(self.stiffness.sparse)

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
        is_held = np.ones(shape, bool)
        is_held[self.free] = False
        held = np.flatnonzero(is_held)
        runs = [(lead + some.start, rows[some]) for some in chunks(len(rows), height)]
        for start, values in reversed([(0, first), *runs, (lead + len(rows), last)]):
            if values is not None:
                values = values.reshape(-1, *self.box)
                block = nodal[start : start + len(values)]
                block[:, *self.free] = (
                    values.copy() if np.may_share_memory(block, values) else values
                )
                block.reshape(len(block), is_held.size)[:, held] = 0
        return nodal

    def hold_at(self, values: Sampler, mass: Sparse, stiffness: Sparse) -> None:
        """Give some held nodes these values. The matrices cover all the nodes, in their columns."""
        if values.is_zero:
            return
        self.held.append(values)
        self.influxes.append(Influx.through(-stiffness, self.free_nodes, values))
        if values.steady is None:
            self.storage.append(Influx.through(-mass, self.free_nodes, values))

    def hold(self, times: slice, nodal: Array) -> None:
        """Write the Dirichlet values at those times into rows that cover every node."""
        for values in self.held:
            nodal[:, *values.where] = values(times)
