"""A spatial matrix of which each part of space holds its own rows."""

from functools import cached_property

import numpy as np

from .. import _kernels as kernels
from .._parallel.division import Division
from .._parallel.halo import Halo
from .._parallel.parts import Parts
from .._types import Array, Sparse
from .mass import ROUND_OFF, MassSolver, by_division, mass_solver
from .numbering import Numbering
from .operators import Compressed, Diagonal, Operator, Stencil, compressed


class Divided(Operator):
    """`inner` ties the part's unknowns to each other, and `outer` its `border` to the ghosts.

    Building one, and every product, is collective among the parts. `own_rows` are those of
    `source`, which is assembled whole only for `sparse` and `compiled`.
    """

    is_divided = True

    def __init__(self, source: Operator, own_rows: Sparse, division: Division) -> None:
        self.source, self.own_rows, self.division = source, own_rows, division
        self.shape, parts = source.shape, division.parts
        numbering = Numbering(parts, parts.ghosts(own_rows))
        self.halo = Halo(parts, numbering.ghosts, 1)
        local, own = numbering.local(compressed(own_rows)), len(parts.own)
        outer = local[:, own:]
        self.border = np.flatnonzero(np.diff(outer.indptr)).astype(np.intc)
        self.inner, self.outer = _quickest(local[:, :own]), Compressed(outer[self.border])
        self._diagonal = parts.total(own_rows.diagonal())

    @cached_property
    def sparse(self) -> Sparse:
        return self.source.sparse

    @cached_property
    def compiled(self) -> kernels.Matrix:
        return self.source.compiled

    @property
    def entries(self) -> int:
        return self.source.entries

    def divided(self, parts: Parts) -> Sparse:
        return self.own_rows if parts.is_divided else self.source.divided(parts)

    def main_diagonal(self) -> Array:
        return self._diagonal

    def magnitudes_times(self, vector: Array) -> Array:
        return self.division.parts.total(abs(self.own_rows) @ vector)

    def __call__(self, rows: Array) -> Array:
        """With whole rows, of which each rank may have any number."""
        rows = np.asarray(rows, float)
        return self.division.on_parts(self.on_part, rows, np.empty(rows.shape))

    def on_part(self, rows: Array) -> Array:
        """With rows of the part's own unknowns."""
        product = self.inner(rows)
        kernels.add_to_columns(product, self.border, self.outer(self.halo.ghosts(rows)))
        return product

    @cached_property
    def solve_on_part(self) -> MassSolver:
        """For a mass."""
        return mass_solver(self.own_rows, self.division.parts)


def on_part(matrix: Operator, parts: Parts) -> Operator:
    """The block of this part's rows and columns, of a matrix that is divided or diagonal."""
    if isinstance(matrix, Divided):
        return matrix.inner
    assert matrix.diagonal is not None
    return Diagonal(matrix.diagonal[parts.own])


def inverse_on_part(mass: Operator, parts: Parts) -> MassSolver:
    if isinstance(mass, Divided):
        return mass.solve_on_part
    return by_division(on_part(mass, parts).main_diagonal())


def inverse(mass: Operator) -> MassSolver:
    """For whole rows. If the mass is divided, making it and using it are collective."""
    if mass.diagonal is not None:
        return by_division(mass.diagonal)
    if not isinstance(mass, Divided):
        return mass_solver(mass.sparse, Parts.whole(mass.shape[0]))
    solve_on_part, division = mass.solve_on_part, mass.division

    def solve(rows: Array, accuracy: float = ROUND_OFF) -> None:
        def solved(slab: Array) -> Array:
            solve_on_part(slab, accuracy)
            return slab

        division.on_parts(solved, rows, out=rows)

    return solve


def _quickest(block: Sparse) -> Operator:
    """A box of a grid has a stencil again."""
    entries = block.tocoo()
    strides = np.unique(abs(entries.col - entries.row)[entries.col != entries.row]).tolist()
    if len(strides) > 3 or not block.nnz:
        return Compressed(block)
    offsets = [0, *(sign * stride for stride in strides for sign in (-1, 1))]
    bands = np.zeros((len(offsets), block.shape[0]))
    for band, offset in zip(bands, offsets, strict=True):
        values = block.diagonal(offset)
        band[max(-offset, 0) :][: len(values)] = values
    return Stencil(offsets, bands)
