"""Integrals over a region that is known by a test on points, and so cuts through the cells."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._types import Array
from .body import Body
from .cells import Cells
from .quadrature import Chunk, Quadrature
from .shapes import MOST_SIDES, Block

Indicator: TypeAlias = Callable[[Array], Array]  # from points (P, d) to a mask (P,)

POINTS_A_CELL = (16, 1000)  # the fewest and the most, where the region's edge is near
POINTS_IN_ALL = 2**20
FILM = 0.2  # of the depth of the elements beneath it
ROUGH = 0.25  # the share of the weights on which two rules may differ


def region_integrals(body: Body, indicator: Indicator) -> tuple[Array, bool]:
    """∫ φ_i over the region, and whether the mesh resolves it.

    A film on the surface is taken as its facets: points inside the elements hit it only by chance.
    """
    volume, other = _integrals(body.whole, indicator)
    on_skin, other_on_skin = _integrals(body.skin, indicator)
    touched = np.append(on_skin != 0, True)  # the last is for the rows' padding
    facets = replace(body.skin, ids=body.skin.ids[touched[body.skin.rows].all(axis=1)])
    if len(facets):
        beneath = replace(body.whole, ids=np.unique(facets.ids // MOST_SIDES))
        if volume.sum() / on_skin.sum() < FILM * beneath.measure / facets.measure:
            return _mean(on_skin, other_on_skin)
    return _mean(volume, other)


def _mean(first: Array, second: Array) -> tuple[Array, bool]:
    """Of two rules' weights, and whether those are nearly the same but for a factor."""
    spread = abs(first * second.sum() - second * first.sum()).sum()
    agree = spread < ROUGH * abs(first).sum() * second.sum()
    return (first + second) / 2, bool(agree)


def _integrals(cells: Cells, indicator: Indicator) -> tuple[Array, Array]:
    """By two rules, which are fine near the region's edge, and follow it from cell to cell."""
    inside, outside = _sides(cells, indicator)
    blocks, done = cells.blocks, np.zeros(len(cells), bool)
    first = cells.where(~_touching(blocks, outside)).load()
    second = first.copy()
    while True:
        near = _touching(blocks, inside & outside) & ~done
        if not near.any():
            return first, second
        done |= near
        points = np.clip(POINTS_IN_ALL / done.sum(), *POINTS_A_CELL)
        count = round(points ** (1 / max(blocks[0].shape.dimension, 2)))
        first += _fine_integrals(cells.where(near), indicator, count + 1)
        second += _fine_integrals(cells.where(near), indicator, count)
        inside |= (first != 0) | (second != 0)


def _touching(blocks: list[Block], marked: Array) -> Array:
    """A mask of the cells with a node that is marked."""
    return np.concatenate([marked[rows].any(axis=1) for _, rows in blocks])


def _sides(cells: Cells, indicator: Indicator) -> tuple[Array, Array]:
    """Masks of the nodes with some of the region, and some of the rest, at them or in a cell."""
    inside, outside = np.zeros((2, len(cells.body_nodes)), bool)
    inside[cells.nodes] = indicator(cells.body_nodes[cells.nodes])
    outside[cells.nodes] = ~inside[cells.nodes]
    for block in cells.blocks:
        for chunk in block.chunks():
            points = Quadrature(cells.body_nodes, [chunk]).points
            hits = indicator(points).reshape(len(chunk.rows), -1)
            inside[chunk.rows[hits.any(axis=1)]] = True
            outside[chunk.rows[~hits.all(axis=1)]] = True
    return inside, outside


def _fine_integrals(cells: Cells, indicator: Indicator, count: int) -> Array:
    total = np.zeros(len(cells.body_nodes))
    for shape, rows in cells.blocks:
        fine = replace(shape, fineness=count)
        height = 2**17 // count**shape.dimension
        for start in range(0, len(rows), height):
            chunk = Chunk(cells.body_nodes, Block(fine, rows[start : start + height]))
            chunk.add_load(lambda quadrature: indicator(quadrature.points), total)
    return total
