"""Sets of elements or of facets, and the integrals over them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._types import Array, Sparse
from . import assembly
from .convection import convection
from .mapping import place
from .quadrature import Chunk, Coefficient, Quadrature
from .shapes import MOST_SIDES, Block, padded

# The entries of a matrix for each node inside a mesh of that shape.
USUAL_ROW = {"line": 3, "line3": 4, "triangle": 7, "triangle6": 12, "quad": 9, "quad8": 16}
USUAL_ROW |= {"quad9": 16, "tetra": 15, "tetra10": 28}
USUAL_ROW |= {"hexahedron": 27, "hexahedron20": 58, "hexahedron27": 64}


@dataclass(frozen=True, eq=False, repr=False)
class Cells:
    """Some of a body's elements, or of their facets. Matrices and vectors cover all n nodes.

    `ids` are sorted. Elements count through the body's blocks. A facet is element · MOST_SIDES +
    side, and the lower of its two numbers if it is an inner one.
    """

    body_nodes: Array
    body_blocks: list[Block]
    ids: Array
    are_facets: bool = False

    def __len__(self) -> int:
        return len(self.ids)

    def __or__(self, other: "Cells") -> "Cells":
        return replace(self, ids=np.sort(np.concatenate([self.ids, (other - self).ids])))

    def __and__(self, other: "Cells") -> "Cells":
        return self.where(self._within(other))

    def __sub__(self, other: "Cells") -> "Cells":
        return self.where(~self._within(other))

    def _within(self, other: "Cells") -> Array:
        if self.are_facets != other.are_facets:
            raise TypeError("elements and facets make no set together")
        return np.isin(self.ids, other.ids, assume_unique=True)

    def where(self, mask: Array) -> "Cells":
        return replace(self, ids=self.ids[mask])

    def touching(self, nodes: Array | None) -> "Cells":
        """Those with any of these nodes. None stands for all the nodes."""
        if nodes is None:
            return self
        marked = np.zeros(len(self.body_nodes), bool)
        marked[nodes] = True
        return self.where(np.concatenate([marked[rows].any(axis=1) for _, rows in self.blocks]))

    @property
    def blocks(self) -> list[Block]:
        """The cells in the order of `ids`. A block may be empty."""
        elements = self.ids // MOST_SIDES if self.are_facets else self.ids
        blocks, start = [], 0
        for shape, rows in self.body_blocks:
            mine = slice(*np.searchsorted(elements, [start, start + len(rows)]))
            chosen = rows.take(elements[mine] - start, axis=0)
            if self.are_facets:
                sides = shape.sides[self.ids[mine] % MOST_SIDES]
                blocks.append(Block(shape.facet, np.take_along_axis(chosen, sides, axis=1)))
            else:
                blocks.append(Block(shape, chosen))
            start += len(rows)
        return blocks

    @property
    def rows(self) -> Array:
        """Each cell's nodes in VTK's order, padded with −1."""
        return padded(self.blocks)

    @cached_property
    def nodes(self) -> Array:
        """The sorted numbers of the cells' nodes."""
        marked = np.zeros(len(self.body_nodes), bool)
        for _, rows in self.blocks:
            marked[rows] = True
        return np.flatnonzero(marked)

    @property
    def centres(self) -> Array:
        """(len, d): the mean of each cell's nodes."""
        sums = [sum(self.body_nodes[column] for column in rows.T) for _, rows in self.blocks]
        return np.vstack([s / b.shape.size for s, b in zip(sums, self.blocks, strict=True)])

    def place(self, index: int = 0) -> str:
        """Where one of the cells is, for a message."""
        return place(self.where(np.array([index])).centres[0])

    @cached_property
    def measure(self) -> float:
        """The volume, area or length."""
        return float(sum(chunk.weights.sum() for chunk in self._chunks()))

    @property
    def usual_entries(self) -> int:
        """About those of a matrix on the cells."""
        shape = self.body_blocks[0].shape
        return USUAL_ROW[(shape.facet if self.are_facets else shape).name] * len(self.nodes)

    def graph(self) -> Sparse:
        """Which nodes share a cell."""
        from scipy.sparse import csr_array

        rows = self.rows
        present = rows >= 0
        starts = np.r_[0, np.cumsum(present.sum(axis=1))].astype(np.intc)
        entries = np.ones(starts[-1], bool), rows[present].astype(np.intc), starts
        incidence = csr_array(entries, (len(rows), len(self.body_nodes)))
        return incidence.T.tocsr() @ incidence

    def peak(self, coefficient: Coefficient) -> float:
        """Its largest magnitude."""
        if not callable(coefficient):
            return abs(coefficient)
        chunks = (chunk for block in self.blocks for chunk in block.chunks())
        samples = (coefficient(Quadrature(self.body_nodes, [chunk])) for chunk in chunks)
        return max(float(np.abs(values).max()) for values in samples)

    def quadrature(self) -> Quadrature:
        return Quadrature(self.body_nodes, self.blocks)

    def load(self, coefficient: Coefficient = 1.0) -> Array:
        """∫ coefficient φ_i."""
        total = np.zeros(len(self.body_nodes))
        for chunk in self._chunks():
            chunk.add_load(coefficient, total)
        return total

    def mass(self, coefficient: Coefficient = 1.0) -> Sparse:
        """∫ coefficient φ_i φ_j."""
        parts = (assembly.mass(chunk, coefficient) for chunk in self._chunks())
        return assembly.assemble(parts, len(self.body_nodes), symmetric=True)

    def stiffness(self, conductivity: Coefficient = 1.0) -> Sparse:
        """∫ conductivity ∇φ_i·∇φ_j, over elements."""
        parts = (assembly.stiffness(chunk, conductivity) for chunk in self._chunks())
        return assembly.assemble(parts, len(self.body_nodes), symmetric=True)

    def convection(
        self, velocity: Sequence[Coefficient], capacity: Coefficient, conductivity: Coefficient
    ) -> Sparse:
        """∫ capacity φ_i v·∇φ_j over elements, and some diffusion where they are too coarse."""
        return convection(self._chunks(), len(self.body_nodes), velocity, capacity, conductivity)

    def _chunks(self) -> Iterator[Chunk]:
        for block in self.blocks:
            for chunk in block.chunks():
                yield Chunk(self.body_nodes, chunk)
