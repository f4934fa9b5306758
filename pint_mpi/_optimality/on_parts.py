"""Sums of Kronecker products on a rank's steps of its part of space, where the iterations run."""

from collections.abc import Sequence

import numpy as np

from .._kernels import add_to_columns
from .._parallel.division import Division
from .._space.divided import Divided, on_part
from .._types import Array
from .kronecker import KroneckerSum, Sum, Term


def sum_on_parts(
    division: Division, steps: int, terms: Sequence[Term], transposed: bool = False
) -> Sum:
    if division.parts.is_divided:
        return PartSum(division, steps, terms, transposed)
    return KroneckerSum(division.timeline(steps), terms, transposed)


class PartSum:
    """The sum within the part, and for each divided matrix a small one across the part's border."""

    def __init__(
        self, division: Division, steps: int, terms: Sequence[Term], transposed: bool
    ) -> None:
        timeline = division.timeline(steps)
        inner = [term._replace(space=on_part(term.space, division.parts)) for term in terms]
        self.within = KroneckerSum(timeline, inner, transposed)
        self.across: list[tuple[int, Divided, KroneckerSum]] = []
        for k, term in enumerate(terms):
            if isinstance(term.space, Divided):
                outer = KroneckerSum(timeline, [term._replace(space=term.space.outer)], transposed)
                self.across.append((k, term.space, outer))

    def __call__(
        self,
        *vectors: Array | None,
        out: Array | None = None,
        against: Array | None = None,
        weights: Array | None = None,
    ) -> float:
        """As `KroneckerSum`'s, but it needs an `out`."""
        assert out is not None
        additions = []
        for k, matrix, outer in self.across:
            if (rows := vectors[k]) is not None:
                addition = np.empty((len(out), len(matrix.border)))
                outer(matrix.halo.ghosts(rows), out=addition)
                additions.append((matrix.border, addition))
        self.within(*vectors, out=out)
        for border, addition in additions:
            add_to_columns(out, border, addition)
        if weights is not None:
            return float(np.einsum("ij,ij->j", out, out) @ weights**2)
        return float(np.vdot(out, out if against is None else against))
