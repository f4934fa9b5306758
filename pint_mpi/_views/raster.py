"""Triangles as pixels. This is done once, and every field is then one sparse product.

Matplotlib's own shading blends colours, not values, hides nothing, and starts anew for each panel.
"""

import numpy as np
from scipy.sparse import csr_array

from .._types import Array

BATCH = 500_000  # pixels that are tested at once


class Raster:
    """`points` have two coordinates, in pixels from the lower left, and a depth.

    `owner` is the image of each pixel's nearest triangle, or −1, and `depth` that of its depth.
    """

    def __init__(self, points: Array, triangles: Array, width: int, height: int) -> None:
        owner, depth = np.full(width * height, -1), np.full(width * height, np.inf)
        shares = np.zeros((width * height, 3))
        corners = points[triangles]
        low = np.ceil(corners[..., :2].min(axis=1) - 0.5).astype(int).clip(0)
        high = np.floor(corners[..., :2].max(axis=1) + 0.5).astype(int).clip(0, (width, height))
        boxes = (high - low).clip(0)
        sizes = boxes.prod(axis=1)
        starts = np.flatnonzero(np.diff(sizes.cumsum() // BATCH)) + 1
        for batch in np.split(np.arange(len(triangles)), starts):
            # Every pixel in the box around every triangle
            triangle = np.repeat(batch, sizes[batch])
            place = np.arange(len(triangle)) - np.searchsorted(triangle, triangle)
            row, column = np.divmod(place, boxes[triangle, 0])
            centre = low[triangle] + np.column_stack([column, row]) + 0.5
            share = _barycentric(corners[triangle, :, :2], centre)
            inside = (share >= -1e-9).all(axis=1)
            triangle, share = triangle[inside], share[inside]
            pixel = centre[inside].astype(int) @ [1, width]
            distance = (share * corners[triangle, :, 2]).sum(axis=1)
            np.minimum.at(depth, pixel, distance)
            nearest = distance == depth[pixel]
            owner[pixel[nearest]], shares[pixel[nearest]] = triangle[nearest], share[nearest]
        self.owner, self.depth = owner.reshape(height, width), depth.reshape(height, width)
        covered = np.flatnonzero(owner >= 0)
        places = np.repeat(covered, 3), triangles[owner[covered]].ravel()
        self._weights = csr_array((shares[covered].ravel(), places), (owner.size, len(points)))

    def __call__(self, values: Array) -> Array:
        """The image of values at the points. It is NaN on a triangle with a NaN, and off them."""
        return np.where(self.owner >= 0, (self._weights @ values).reshape(self.owner.shape), np.nan)


def _barycentric(corners: Array, points: Array) -> Array:
    """The shares of a triangle's corners in a point; −1 if it has no area."""
    spokes = corners - points[:, None]
    second, third = np.roll(spokes, -1, axis=1), np.roll(spokes, -2, axis=1)
    areas = second[..., 0] * third[..., 1] - second[..., 1] * third[..., 0]
    whole = areas.sum(axis=1, keepdims=True)
    return np.divide(areas, whole, out=np.full_like(areas, -1), where=np.abs(whole) > 1e-9)
