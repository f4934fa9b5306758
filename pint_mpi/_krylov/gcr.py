"""Generalised conjugate residuals that keep one direction, also known as Orthomin(1)."""

from collections.abc import Callable, Iterator

import numpy as np

from .. import _kernels as kernels
from .._types import Array
from . import Reduce, checked_root


def gcr(
    apply: Callable[[Array], Array], reduce: Reduce, x: Array, residual: Array
) -> Iterator[float]:
    """Improve x and its `residual` in place, and yield the residual's norm after each step.

    It never grows. `apply` returns a new array.
    """
    direction, image = residual.copy(), apply(residual)
    while True:
        squares, product = reduce(np.vdot(image, image), np.vdot(image, residual))
        if not checked_root(squares):
            return
        (remaining,) = reduce(kernels.step(x, residual, direction, image, product / squares))
        yield checked_root(remaining)
        new_image = apply(residual)
        (overlap,) = reduce(np.vdot(new_image, image))
        kernels.update(direction, -overlap / squares, residual, 1)
        kernels.update(image, -overlap / squares, new_image, 1)
        del new_image
