"""A part's own numbering of its unknowns, inside the compiled loops' arrays and nowhere else."""

import numpy as np

from .._kernels import breadth_first, renumbered
from .._parallel.halo import Halo, NoHalo
from .._parallel.parts import Parts
from .._types import Array, Sparse

FEWEST_RENUMBERED = 2000  # fewer unknowns fit the cache in any order
CLOSE = 1.5  # an order serves if neighbours are about this many layers of a cube apart


class Numbering:
    """Row i of an array is own unknown `order[i]`, and own unknown k has row `places[k]`. The rows
    of the `ghosts` follow. Only `halo` is collective."""

    def __init__(self, parts: Parts, ghosts: Array, order: Array | None = None) -> None:
        self.parts, self.ghosts, size = parts, ghosts, len(parts.own)
        self.order = np.arange(size, dtype=np.intc) if order is None else order
        self.places = np.empty(size, np.intc)
        self.places[self.order] = np.arange(size)
        self.unknowns = parts.own[self.order].astype(np.intc)
        self.width = size + len(ghosts)

    @classmethod
    def for_cache(cls, parts: Parts, ghosts: Array, matrix: Sparse) -> "Numbering":
        """One that keeps the neighbours in a divided matrix close, whatever their given order."""
        given = cls(parts, ghosts)
        own, size = given.local(matrix) if parts.is_divided else matrix, len(parts.own)
        if size < FEWEST_RENUMBERED:
            return given
        lags = np.arange(size) - own.indices[own.indptr[:-1].clip(max=own.nnz - 1)]
        is_close = lags.clip(0).mean() <= CLOSE * size ** (2 / 3)
        return given if is_close else cls(parts, ghosts, breadth_first(own))

    def following(self, p: Sparse, parts: Parts, ghosts: Array) -> "Numbering":
        """For the columns of a divided matrix, in the order in which these rows come to them."""
        if (self.order[1:] > self.order[:-1]).all():
            return Numbering(parts, ghosts)
        columns, turns = p[self.unknowns].indices, np.zeros(parts.size, np.intc)
        turns[columns] = np.arange(len(columns))
        return Numbering(parts, ghosts, np.argsort(turns[parts.own], kind="stable"))

    def local(self, matrix: Sparse, rows: "Numbering | None" = None) -> Sparse:
        """A divided matrix's own rows, sorted, with its columns in this numbering, and its rows
        too unless they have another."""
        from scipy.sparse import csr_array

        unknowns = (rows or self).unknowns
        places = np.empty(self.parts.size, np.intc)  # only the pages that are written take memory
        places[np.r_[self.unknowns, self.ghosts]] = np.arange(self.width)
        starts, columns, values = renumbered(matrix, unknowns, places)
        return csr_array((values, columns, starts), (len(unknowns), self.width))

    def halo(self, width: int, finer: "Numbering | None" = None) -> Halo | NoHalo:
        """For arrays with that many doubles a row, on a level below any `finer` one."""
        if self.parts.is_divided:
            return Halo(self.parts, self.ghosts, width, self.places)
        return NoHalo(finer.parts.team if finer and finer.parts.is_divided else None)
