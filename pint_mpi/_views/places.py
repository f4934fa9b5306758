"""Where to look at a body: on the slice that was asked for, or where a region can be seen."""

import numpy as np

from .._errors import InputError
from .._types import Array
from .body import ROUND_OFF, Block, Body, varying_axes
from .canvas import Canvas, Plane, Slant
from .result import Result
from .sheets import cut, faces, fills, surface

Slice = tuple[int, float | None]  # an axis, and a position on it; None is the middle


def canvases(result: Result, asked: Slice | None) -> tuple[Canvas, Canvas]:
    """One for the target and the state, and one for the control, which is the same if it can be."""
    body = result.body
    is_shell = all(block.shape.dimension == 2 for block in body.cells)
    if body.dimension == 2 or (is_shell and not asked):
        whole = _surface(body, body.cells, "")
        return whole, whole
    main: Canvas
    if asked:
        main = _slice(result, *asked)
        return main, main
    if "observed_facets" in result.file:
        blocks = body.blocks_of(result.file["observed_facets"][:], dimension=2)
        main = _surface(body, [body.first_order(block) for block in blocks], "observed")
    else:
        main = _showing(result, result.observed, "observed")
    if result.actuators or not result.controlled.any():
        return main, main
    if main.has_area(result.controlled) and _is_solid(body, result.controlled):
        return main, main
    return main, _showing(result, result.controlled, "controlled")


def _is_solid(body: Body, region: Array) -> bool:
    return fills([block.nodes for block in body.cells], region)


def _showing(result: Result, region: Array, role: str) -> Canvas:
    """The faces that make up a region, or else a cut across its thinnest side."""
    body = result.body
    if not region.any() or region[body.used].all():
        return _slice(result, 2, None)
    if not _is_solid(body, region) and (blocks := faces(body, region)):
        return _surface(body, blocks, role)
    points = body.points[region]
    axis = int((np.ptp(points, axis=0) * [1.5, 1.25, 1]).argmin())  # z, where they are much alike
    return _slice(result, axis, _busiest(points[:, axis]))


def _busiest(positions: Array) -> float:
    """One of the positions, where there are many of them and near their middle if it can be."""
    offsets = (positions - positions.min()) / (np.ptp(positions) or 1)
    counts, edges = np.histogram(offsets, 9, (0, 1))
    centres = (edges[:-1] + edges[1:])[counts >= counts.max() / 2] / 2
    centre = centres[np.abs(centres - 0.5).argmin()]
    return float(positions[np.abs(offsets - centre).argmin()])


def _surface(body: Body, blocks: list[Block], role: str) -> Canvas:
    sheet = surface(body, blocks)
    if len(varying_axes(sheet.points)) == 3 and len(sheet.triangles):
        return Slant(sheet, f"on the {role} faces" if role else "on the surface")
    axis = int(np.ptp(sheet.points, axis=0).argmin())
    place = f"on the {role} face, {'xyz'[axis]} = {sheet.points[0, axis]:.6g}" if role else ""
    return Plane(sheet, axis, place)


def _slice(result: Result, axis: int, position: float | None) -> Canvas:
    """On a grid, or in a gap between parts, the plane moves to the nearest node."""
    body, name = result.body, "xyz"[axis]
    along = body.points[body.used, axis]
    low, high = along.min(), along.max()
    if position is None:
        position = (low + high) / 2
    slack = ROUND_OFF * (high - low)
    if not low - slack <= position <= high + slack:
        raise InputError(f"--slice: {name} runs from {low:g} to {high:g}")
    nearest = along[np.abs(along - position).argmin()]
    if result.is_grid:
        position = nearest
    sheet = cut(body, axis, position)
    if not len(sheet.points):
        position, sheet = nearest, cut(body, axis, nearest)
    return Plane(sheet, axis, f"on the slice {name} = {position:.6g}")
