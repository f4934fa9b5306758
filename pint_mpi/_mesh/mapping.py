"""The map from a reference element to c cells in d dimensions. Components come first in arrays."""

import numpy as np

from .._types import Array


def jacobians(nodes: Array, rows: Array, slopes: Array) -> Array:
    """∂x_i/∂ξ_a as (r, d, c, q), from the shape functions' derivatives (r, q, k)."""
    places = np.moveaxis(nodes.take(rows, axis=0), 2, 0)
    offsets = np.subtract(places, places[..., :1], order="C")  # exact far from the origin
    return offsets @ slopes.transpose(0, 2, 1)[:, None]


def cofactors(jacobian: Array) -> Array:
    """det J ∂ξ_a/∂x_i as (d, d, c, q)."""
    if len(jacobian) == 2:
        (a, b), (c, d) = jacobian
        return np.array([[d, -c], [-b, a]])
    u, v, w = jacobian
    return np.array([_cross(v, w), _cross(w, u), _cross(u, v)])


def determinants(jacobian: Array) -> Array:
    """(c, q): det J for elements, and the stretch in length or area for facets."""
    if jacobian.shape[:2] == (1, 2):
        return np.hypot(*jacobian[0])
    if jacobian.shape[:2] == (2, 2):
        (a, b), (c, d) = jacobian
        return a * d - b * c
    normal = _cross(jacobian[0], jacobian[1])
    if len(jacobian) == 2:
        return np.linalg.norm(normal, axis=0)
    return (normal * jacobian[2]).sum(axis=0)


def _cross(u: Array, v: Array) -> Array:
    """Three times as quick as NumPy's, which wants the components last."""
    return np.array([u[i] * v[j] - u[j] * v[i] for i, j in [(1, 2), (2, 0), (0, 1)]])


def place(point: Array) -> str:
    """A position, for a message."""
    return f"({', '.join(f'{x + 0.0:.8g}' for x in point)})"
