"""The two distributions of the Schur complement's unknown, each with its K and P⁻¹."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Protocol

import numpy as np

from .._kernels import CACHE_BYTES, STRIP, aligned_zeros
from .._krylov.pcg import Block, Map
from .._optimality.kronecker import KroneckerSum
from .._optimality.model import Model
from .._optimality.on_parts import sum_on_parts
from .._optimality.schur import SchurOperator, TimePencil
from .._optimality.system import OptimalitySystem
from .._parallel.slabs import chunks
from .._parallel.timeline import Timeline
from .._parallel.transpose import Piece, Transpose, cut_into_panels
from .._plan import Plan
from .._planning import spatial
from .._preconditioners.circulant import Circulant
from .._preconditioners.modal import ModalCirculant, solve_exactly
from .._preconditioners.sequential import Sequential
from .._space.divided import inverse_on_part
from .._space.mass import MassSolver
from .._space.operators import Diagonal
from .._types import Array


class Layout(Protocol):
    """`enter` and `leave` are orthogonal, and collective like the rest."""

    blocks: list[Block]

    def enter(self, rows: Array) -> Array:
        """From a time slab, which it may overwrite."""

    def leave(self, vector: Array) -> Array:
        """To a time slab."""

    def free(self) -> None:
        """Give up the memory that only an iteration needs."""


class TimeLayout:
    """A rank has some steps of its part of space."""

    def __init__(self, system: OptimalitySystem, plan: Plan, pencil: TimePencil) -> None:
        self.division, self.steps = division, steps = system.division, system.model.steps
        model, plain, parts = system.model, system.model.space.plain_mass, division.parts
        self.new_slab = partial(model.space.slab, system.timeline.count)
        # Â is A + C/√γ for the banded preconditioner, and the paper's A + M₀/√γ for the others.
        control = model.control.weight if plan.preconditioner == "banded" else plain
        shifted = spatial.factory(model, plan.spatial_solver, parts, model.gamma**-0.5, control)
        precondition: Map
        if plan.alpha is None:
            precondition = Sequential(system.timeline, model, pencil, shifted)
        else:
            precondition = Circulant(division, steps, pencil, plan.alpha, plain, shifted)
        inverse: MassSolver | float = 1 / plain.factor
        if not plain.is_scalar:
            inverse = inverse_on_part(plain, parts) if parts.is_divided else model.solve_plain_mass
        self.operator = operator = SchurOperator(
            pencil,
            partial(sum_on_parts, division, steps),
            model.space.mass,
            model.space.stiffness,
            model.control.weight,
            model.gamma,
            inverse,
        )
        shape = division.timeline(steps).count, len(parts.own)
        self.fourier = precondition.fourier if isinstance(precondition, Circulant) else None
        timed = division.team.clock.timed("operator", operator)
        self.blocks = [Block(slice(None), shape, timed, precondition)]

    def enter(self, rows: Array) -> Array:
        return self.division.to_parts(rows, self.steps)

    def leave(self, vector: Array) -> Array:
        if not self.division.parts.is_divided:
            return vector
        return self.division.to_rows(vector, self.steps, out=self.new_slab())

    def free(self) -> None:
        if self.fourier:
            self.fourier.free()


def why_no_modes(model: Model) -> str | None:
    """What the sine modes need, and this problem lacks."""
    if model.space.sine is None:
        return "a grid with constant coefficients and Dirichlet faces"
    return None if model.control.everywhere else "control everywhere, not on a region"


class Modes:
    """Gives each rank all the time steps of some sine modes, in tiles that fit the cache.

    A vector is its tiles, one after another, each with a row a step and a column a mode.
    """

    def __init__(self, model: Model, timeline: Timeline) -> None:
        assert model.space.sine is not None
        self.model, self.timeline, self.basis = model, timeline, model.space.sine
        self.clock, steps = timeline.team.clock, model.steps
        self.panels = cut_into_panels(timeline.team, steps, model.space.unknowns)
        self.transpose = Transpose(timeline.team, steps, self.panels)
        self.width = max(CACHE_BYTES // (8 * steps * STRIP), 1) * STRIP
        self.tiles = [t for _, own in self.panels for t in chunks(own.stop, self.width, own.start)]
        ends = np.cumsum([0] + [steps * (tile.stop - tile.start) for tile in self.tiles]).tolist()
        self.places, self.size = list(map(slice, ends, ends[1:])), ends[-1]

    @staticmethod
    def useful_ranks(model: Model) -> int:
        return min(model.steps, math.ceil(model.space.unknowns / 16))

    def split(self, vector: Array) -> list[Array]:
        return [vector[place].reshape(self.model.steps, -1) for place in self.places]

    def _visit(self, rows: Array, fetch: bool, deliver: bool) -> Iterator[list[Piece]]:
        """Each tile's pieces in turn, between the transform of `rows` and its inverse."""
        if fetch:
            with self.clock("fft"):
                self.basis.transform(rows)
        for panel in self.panels:
            pieces = (self.transpose.fetch if fetch else self.transpose.pieces)(rows, panel)
            for tile in chunks(panel.own.stop - panel.own.start, self.width):
                yield [Piece(steps, values[:, tile]) for steps, values in pieces]
            if deliver:
                self.transpose.deliver(rows, panel)
        if deliver:
            with self.clock("fft"):
                self.basis.transform(rows, inverse=True)

    def enter(self, rows: Array) -> Array:
        vector = aligned_zeros(self.size)
        for pieces, tile in zip(self._visit(rows, True, False), self.split(vector), strict=True):
            for steps, values in pieces:
                tile[steps] = values
        return vector

    def leave(self, vector: Array) -> Array:
        rows = self.model.space.slab(self.timeline.count)
        for pieces, tile in zip(self._visit(rows, False, True), self.split(vector), strict=True):
            for steps, values in pieces:
                values[:] = tile[steps]
        return rows

    def free(self) -> None:
        self.transpose.free()

    def solve_directly(self, rows: Array) -> None:
        """Solve the banded form's K v = rows, in place and one tile at a time."""
        buffers = aligned_zeros((2, self.model.steps, min(self.width, self.model.space.unknowns)))
        for pieces, modes in zip(self._visit(rows, True, True), self.tiles, strict=True):
            tile, scratch = buffers[:, :, : modes.stop - modes.start]
            for steps, values in pieces:
                tile[steps] = values
            with self.clock("shifted_solve"):
                solve_exactly(self.model, self.basis.eigenvalues[modes], tile, scratch)
            for steps, values in pieces:
                values[:] = tile[steps]


class ModesLayout(Modes):
    """The same K and P⁻¹ as on time slabs, with a diagonal A and no communication."""

    def __init__(self, model: Model, timeline: Timeline, pencil: TimePencil, alpha: float) -> None:
        super().__init__(model, timeline)
        volume, plain = model.space.mass.factor, model.space.plain_mass.factor
        timed, self.blocks = self.clock.timed, []
        on_all_steps = partial(KroneckerSum, None)
        for tile, place in zip(self.tiles, self.places, strict=True):
            eigenvalues = self.basis.eigenvalues[tile]
            mass = Diagonal(np.full(len(eigenvalues), volume))
            stiffness = Diagonal(volume * eigenvalues)
            control = Diagonal(np.full(len(eigenvalues), plain))
            apply = SchurOperator(
                pencil, on_all_steps, mass, stiffness, control, model.gamma, 1 / plain
            )
            precondition = ModalCirculant(model, pencil, alpha, eigenvalues)
            maps = timed("operator", apply), timed("shifted_solve", precondition)
            self.blocks.append(Block(place, (model.steps, len(eigenvalues)), *maps))
