"""Generalised conjugate residuals, truncated: it keeps only its last few directions."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from .. import _kernels as kernels
from .._types import Array
from . import Reduce, checked_root


def gcr(
    apply: Callable[[Array], Array], reduce: Reduce, x: Array, residual: Array, kept: int
) -> Iterator[float]:
    """Improve x and its `residual` in place, and yield the residual's norm after each step.

    It never grows. `apply` returns a new array.
    """
    earlier: deque[tuple[Array, Array, float]] = deque(maxlen=kept)
    while True:
        direction, image = residual.copy(), apply(residual)
        overlaps = reduce(*(np.vdot(image, other) for _, other, _ in earlier)) if earlier else []
        for overlap, (old_direction, old_image, squares) in zip(overlaps, earlier, strict=True):
            kernels.update(direction, 1, old_direction, -overlap / squares)
            kernels.update(image, 1, old_image, -overlap / squares)
        squares, product = reduce(np.vdot(image, image), np.vdot(image, residual))
        if not checked_root(squares):
            return
        (remaining,) = reduce(kernels.step(x, residual, direction, image, product / squares))
        earlier.append((direction, image, squares))
        yield checked_root(remaining)
