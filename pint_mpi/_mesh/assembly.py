"""Element matrices, and their sum.

Each integral is one matrix product: factors (c, m) that hold the geometry and the coefficients,
times a table (m, k, k) of products of reference shape functions. No array of basis functions on the
cells is formed, and no table of the mesh's edges or facets.
"""

from collections.abc import Iterable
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
