"""Element matrices, and their sum.

Each integral is one matrix product: factors (c, m) that hold the geometry and the coefficients,
times a table (m, k, k) of products of reference shape functions. No array of basis functions on the
cells is formed, and no table of the mesh's edges or facets.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array, Sparse
from .quadrature import Chunk, Coefficient


class Integrals(NamedTuple):
    """The element matrices factors @ table, on the nodes `rows`."""

    rows: Array
    factors: Array
    table: Array


def mass(chunk: Chunk, coefficient: Coefficient) -> Integrals:
    """∫ coefficient φ_i φ_j."""
    table = np.einsum("qi,qj->qij", chunk.values, chunk.values)
    return Integrals(chunk.rows, chunk.weights * chunk.sample(coefficient), table)


def stiffness(chunk: Chunk, conductivity: Coefficient) -> Integrals:
    """∫ conductivity ∇φ_i·∇φ_j."""
    weights = chunk.weights * chunk.sample(conductivity)
    if chunk.shape.is_affine:
        weights = weights.sum(axis=1, keepdims=True)
    metric = np.einsum("aicq,bicq->abcq", chunk.inverse, chunk.inverse) * weights
    table = np.einsum("aqi,bqj->abqij", chunk.slopes, chunk.slopes)
    return Integrals(chunk.rows, np.moveaxis(metric, 2, 0), table)


def convection(
    chunk: Chunk, velocity: Sequence[Coefficient], capacity: Coefficient, conductivity: Coefficient
) -> Integrals:
    """∫ capacity φ_i v·∇φ_j + δ (v·∇φ_i) (v·∇φ_j).

    With h the nodes' spacing along the flow, δ |v|² raises the conductivity in that direction to
    capacity |v| h / 2. So δ = 0 up to a cell Péclet number of 2, and in one dimension it is the
    least that keeps linear elements monotone.
    """
    flow = np.array([chunk.sample(component) for component in velocity])
    heat = chunk.sample(capacity)
    local = (chunk.inverse * flow).sum(axis=1)  # v in reference coordinates
    if chunk.shape.is_simplex:
        crossings = (np.abs(local).sum(axis=0) + np.abs(local.sum(axis=0))) / 2
    else:
        crossings = np.abs(local).max(axis=0)
    crossings *= chunk.shape.order  # |v| / h
    square = (flow**2).sum(axis=0)
    excess = heat * square - 2 * crossings * chunk.sample(conductivity)
    delta = np.divide(excess, 2 * crossings * square, np.zeros_like(excess), where=excess > 0)

    # The test function is capacity φ_i + δ v·∇φ_i.
    values, slopes = chunk.shape.tables
    tests = np.concatenate([heat[None], delta * local]) * chunk.weights
    table = np.einsum("aqi,bqj->abqij", np.concatenate([values[None], slopes]), slopes)
    return Integrals(chunk.rows, np.einsum("acq,bcq->cabq", tests, local), table)


def assemble(parts: Iterable[Integrals], size: int, *, symmetric: bool) -> Sparse:
    """The sum, as CSR. Of symmetric element matrices only one triangle is computed."""
    from scipy.sparse import csr_array

    total = csr_array((size, size))
    waiting: list[tuple[Array, Array, Array]] = []
    for rows, factors, table in parts:
        i, j = np.indices(table.shape[-2:]).reshape(2, -1)
        if symmetric:
            i, j = i[i <= j], j[i <= j]
            table = table * (1 - np.eye(rows.shape[1]) / 2)
        entries = factors.reshape(len(rows), -1) @ table[..., i, j].reshape(-1, len(i))
        waiting.append((entries, rows.take(i, axis=1), rows.take(j, axis=1)))
        if len(waiting) * entries.size > max(total.nnz, 2**20):
            total, waiting = total + _summed(waiting, size), []
    if waiting:
        total = total + _summed(waiting, size)
    return total + total.T if symmetric else total


def _summed(triplets: list[tuple[Array, Array, Array]], size: int) -> Sparse:
    from scipy.sparse import csr_array

    entries, i, j = (np.concatenate(arrays, axis=None) for arrays in zip(*triplets, strict=True))
    return csr_array((entries, (i, j)), (size, size))
