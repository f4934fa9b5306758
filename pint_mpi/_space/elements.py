"""A mesh's matrices, assembled in whichever rows are asked for."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._errors import InputError
from .._mesh import Body, Cells, Coefficient
from .._types import Array, Sparse
from .materials import Material
from .operators import Deferred, only_rows
from .space import block

Nodes = Array | None  # some of them, or all
# A matrix on all the nodes, which is right in the rows and the columns of those that it is told.
Form = Callable[[Nodes], Sparse]


def mass_form(cells: Cells) -> Form:
    return lambda nodes: cells.touching(nodes).mass()


class Forms:
    """M₀, M and A. `exchange` has the facets and the coefficient of each Robin condition."""

    def __init__(
        self, body: Body, materials: list[Material], exchange: list[tuple[Cells, Coefficient]]
    ) -> None:
        self.body, self.materials, self.exchange = body, materials, exchange
        self.plain_mass = mass_form(body.whole)
        capacities = {material.capacity for material in materials}
        self.uniform_capacity: float | None = None
        if len(capacities) == 1 and not callable(materials[0].capacity):
            self.uniform_capacity = materials[0].capacity
        self.capacity = max(each.cells.peak(each.capacity) for each in materials)
        self.flowing = [each for each in materials if any(map(each.cells.peak, each.velocity))]

    def mass(self, nodes: Nodes) -> Sparse:
        return sum(each.cells.touching(nodes).mass(each.capacity) for each in self.materials)

    def stiffness(self, nodes: Nodes) -> Sparse:
        total: Sparse = 0
        for material in self.materials:
            cells = material.cells.touching(nodes)
            total += cells.stiffness(material.conductivity)
            if material.reaction != 0:
                total += cells.mass(material.reaction)
        for cells, conductivity, capacity, _, velocity in self.flowing:
            # What stabilises it at a node depends on the cells around the node's neighbours.
            near = None if nodes is None else cells.touching(nodes).nodes
            total += cells.touching(near).convection(velocity, capacity, conductivity)
        for facets, coefficient in self.exchange:
            total += facets.touching(nodes).mass(coefficient)
        return total


def deferred(form: Form, cells: Cells, free: Array) -> Deferred:
    """On the nodes `free`, for a form on those cells."""
    return Deferred(len(free), cells.usual_entries, partial(_rows, form, free))


@np.errstate(over="ignore", invalid="ignore")
def _rows(form: Form, free: Array, unknowns: Array) -> Sparse:
    if len(unknowns) == len(free):
        return check_finite(block(form(None), free))
    return check_finite(only_rows(block(form(free[unknowns]), free), unknowns))


def check_finite(matrix: Sparse) -> Sparse:
    if not np.isfinite(matrix.data).all():
        raise InputError("the mesh's coefficients are so large that its matrices overflow")
    return matrix
