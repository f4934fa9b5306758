"""Conjugate gradients for an operator and a preconditioner that are symmetric but indefinite.

It minimises nothing, but with a good preconditioner it keeps up with GMRES, in five vectors and
whatever the scales of the rows.
"""

import math
from collections.abc import Callable

import numpy as np

from .. import _kernels as kernels
from .._types import Array
from . import Reduce


class IndefiniteCg:
    """Improves `x` and its `residual` in place. `apply` writes into its second argument.

    Only the rows `counted` enter this rank's part of a product. Every method is collective.
    """

    def __init__(
        self,
        apply: Callable[[Array, Array], None],
        reduce: Reduce,
        counted: slice,
        x: Array,
        residual: Array,
        direction: Array,
    ) -> None:
        """`direction` is the last step's, or zero."""
        self.apply, self.reduce, self.counted = apply, reduce, counted
        self.x, self.residual, self.direction = x, residual, direction
        self.image = kernels.aligned_zeros(x.shape)
        self.curvature = 0.0

    def resume(self) -> None:
        """Take up a `direction` that is not zero."""
        self.apply(self.direction, self.image)
        (self.curvature,) = self.reduce(self._product(self.direction, self.image))

    def _product(self, a: Array, b: Array) -> float:
        return float(np.vdot(a[self.counted], b[self.counted]))

    def step(self, preconditioned: Array) -> None:
        """Given the preconditioned residual. The preconditioner may change between steps."""
        (overlap,) = self.reduce(self._product(preconditioned, self.image))
        keep = -overlap / self.curvature if self.curvature else 0.0
        kernels.update(self.direction.ravel(), keep, preconditioned.ravel(), 1)
        self.apply(self.direction, self.image)
        slope, self.curvature = self.reduce(
            self._product(self.direction, self.residual), self._product(self.direction, self.image)
        )
        if not slope or not self.curvature or not math.isfinite(slope / self.curvature):
            slope, self.curvature = 0.0, 0.0
        # A block triangular system can make both vanish. A plain step then starts afresh.
        length = slope / self.curvature if slope else 1.0
        kernels.step(*map(np.ravel, (self.x, self.residual, self.direction, self.image)), length)
