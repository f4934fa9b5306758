"""The value at a position: find its element, and invert that element's map."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .shapes import Block, Shape


class Hit(NamedTuple):
    """A point of an element, `distance` from the position. Its value is weights @ y[nodes]."""

    distance: float
    nodes: Array
    weights: Array


def bulge(nodes: Array, block: Block) -> float:
    """A bound on how far any element reaches out of the box around its corners."""
    shape, most = block.shape, 0.0
    if shape.order == 2:
        blend, _ = shape.linear.functions(shape.nodes)
        for _, rows in block.chunks():
            straight = blend @ nodes[rows[:, : shape.linear.size]]
            most = max(most, np.abs(nodes[rows] - straight).max())
    return 5 * most  # Σ|φ_i| ≤ 5 for every shape


def nearest(nodes: Array, block: Block, position: Array, margin: float) -> Hit | None:
    """The best point among the elements whose box, widened by `margin`, holds the position."""
    beyond = np.hstack([nodes < position - margin, nodes > position + margin])
    flags = np.packbits(beyond, axis=1)[:, 0]
    common = flags[block.rows[:, 0]]
    for column in block.rows.T[1:]:
        common &= flags[column]
    near = Block(block.shape, block.rows[common == 0])
    hits = [_best(shape, rows, nodes[rows] - position) for shape, rows in near.chunks()]
    return min(hits, key=lambda hit: hit.distance, default=None)


def _best(shape: Shape, rows: Array, offsets: Array) -> Hit:
    """Newton's method for Σ φ_i(ξ) offset_i = 0 in each element, with ξ kept inside it."""
    local = np.tile(shape.nodes.mean(axis=0), (len(rows), 1))
    for _ in range(30):
        values, slopes = shape.functions(local)
        miss = np.einsum("ck,cki->ci", values, offsets)
        jacobian = np.einsum("ack,cki->cia", slopes, offsets)
        step = np.einsum("cai,ci->ca", np.linalg.pinv(jacobian), miss)
        before, local = local, (local - step).clip(0, 1)
        if shape.is_simplex:
            local /= local.sum(axis=1, keepdims=True).clip(min=1)
        if np.abs(local - before).max() < 1e-14:
            break
    distances = np.linalg.norm(miss, axis=1)
    best = distances.argmin()
    return Hit(distances[best], rows[best], values[best])
