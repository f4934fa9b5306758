"""The quadrature points of some cells, where coefficients are sampled."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._types import Array
from .mapping import cofactors, determinants, jacobians
from .shapes import Block


class Quadrature:
    """P points, cell after cell: ∫ f = weights @ f(points)."""

    def __init__(self, nodes: Array, blocks: list[Block]) -> None:
        self.nodes, self.blocks = nodes, blocks

    @cached_property
    def points(self) -> Array:
        """(P, d)."""
        return np.column_stack([self.interpolate(axis) for axis in self.nodes.T])

    @cached_property
    def weights(self) -> Array:
        """(P,)."""
        chunks = [chunk for block in self.blocks for chunk in block.chunks()]
        return _joined([Chunk(self.nodes, chunk).weights for chunk in chunks])

    def interpolate(self, nodal: Array) -> Array:
        """(P,), from values at all n nodes."""
        return _joined([nodal[rows] @ shape.tables[0].T for shape, rows in self.blocks])


Coefficient: TypeAlias = float | Callable[[Quadrature], Array | float]


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([np.empty(0), *map(np.ravel, arrays)])


class Chunk:
    """The geometry of c cells of one shape, at q points each. An affine cell has one Jacobian."""

    def __init__(self, nodes: Array, block: Block) -> None:
        self.shape, self.rows = block
        self.quadrature = Quadrature(nodes, [block])
        self.values, slopes = self.shape.tables
        self.slopes = slopes[:, :1] if self.shape.is_affine else slopes
        self.jacobian = jacobians(nodes, self.rows, self.slopes)
        self.determinant = determinants(self.jacobian)
        self.weights = np.abs(self.determinant) * self.shape.rule[1]

    @cached_property
    def inverse(self) -> Array:
        """∂ξ_a/∂x_i as (d, d, c, q)."""
        return cofactors(self.jacobian) / self.determinant

    def sample(self, coefficient: Coefficient) -> Array:
        """(c, q)."""
        values = coefficient(self.quadrature) if callable(coefficient) else coefficient
        if np.ndim(values) == 0:
            return np.broadcast_to(np.asarray(values, float), self.weights.shape)
        return np.asarray(values, float).reshape(self.weights.shape)

    def add_load(self, coefficient: Coefficient, total: Array) -> None:
        """Add ∫ coefficient φ_i to a vector on all the nodes."""
        shares = (self.weights * self.sample(coefficient)) @ self.values
        np.add.at(total, self.rows.ravel(), shares.ravel())
