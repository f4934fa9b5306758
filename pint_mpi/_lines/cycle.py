"""One V-cycle on the coupled system, whose smoother solves for all the steps of a node at once."""

import numpy as np

from .._optimality.model import Model
from .._parallel.parts import Parts
from .._shifted.coarsening import Coarsening, Interpolation
from .._space.operators import compressed
from .._types import Array
from .block import Matrices, sensors_block, whole_block
from .damping import damped_diagonals
from .level import Level, Link

SWEEPS, DAMPED_SWEEPS = 2, 4
LEAST_DIVIDED = 64  # nodes
GATHERED_SHARE = 1 / 8  # every rank takes a level whole once it is this share of its own fine part


def _coarser(matrices: Matrices, p: Interpolation, coarsen: Coarsening) -> Matrices:
    """Lumping Q or C would make a region's edge too stiff."""
    mass, stiffness = coarsen.operators(matrices.mass, matrices.stiffness, p)
    spread = p.coarse.assemble(p.matrix.T.tocsr() @ matrices.spread)
    return Matrices(mass, stiffness, p.galerkin(matrices.seen), p.galerkin(matrices.acting), spread)


class Cycle:
    """A fixed symmetric map, near K⁻¹. Every method is collective, and so is building one.

    The first level of up to `coarsest` nodes whose factors fit the `room` is solved exactly, and
    `coarsest` then is its size.
    """

    def __init__(
        self,
        model: Model,
        matrices: Matrices,
        parts: Parts,
        gains: Array,
        coarsen: Coarsening,
        coarsest: int,
        room: float,
    ) -> None:
        self.levels: list[Level] = []
        self.is_damped = False
        gathered, link = GATHERED_SHARE * parts.size / parts.team.size, None
        while True:
            block = (
                whole_block(model, matrices, parts, gains, room) if parts.size <= coarsest else None
            )
            block = block or sensors_block(model, matrices, parts, gains, room)
            self.levels.append(Level(model, matrices, parts, gains, link, block))
            is_last = self.levels[-1].is_exact or parts.size == 1
            p = None if is_last else coarsen.interpolation(matrices.stiffness, parts)
            if p is None:
                break
            matrices, parts = _coarser(matrices, p, coarsen), p.coarse
            if parts.is_divided and parts.size <= max(gathered, LEAST_DIVIDED):
                matrices = Matrices._make(map(parts.gather, matrices))
                parts = Parts.whole(parts.size)
            link = Link(compressed(p.matrix), self.levels[-1].numbering)
        self.fine, self.coarsest = self.levels[0], parts.size * self.levels[-1].is_exact
        self.vectors = [(level.vector(), level.vector()) for level in self.levels[1:]]

    def _restricted(self, depth: int, lines: Array) -> Array:
        """Pᵀ times a line for each own node of the level above that one."""
        level, (_, carrier) = self.levels[depth], self.vectors[depth - 1]
        carrier[level.sensors :, 0] = level.interpolation.T @ lines
        level.halo.collect(level.nodal(carrier))
        return carrier[level.own, 0].copy()

    def set_roots(self, roots: Array) -> None:
        """Of the weight. A coarse node has the mean of the weights that it stands for."""
        self.fine.set_roots(roots)
        measure = np.broadcast_to(self.fine.equations.diagonals[:, 2:3], roots.shape)
        weighted = measure * roots**2
        for depth, level in enumerate(self.levels[1:], 1):
            measure, weighted = self._restricted(depth, measure), self._restricted(depth, weighted)
            level.set_roots(np.sqrt(np.abs(weighted / np.where(measure == 0, 1, measure))))

    def set_effort(self, effort: Array) -> None:
        """A diagonal D, which coarse levels take as a lumped mass."""
        self.fine.set_effort(effort)
        for depth, level in enumerate(self.levels[1:], 1):
            effort = np.abs(self._restricted(depth, effort))
            level.set_effort(effort)
        if self.is_damped:
            self.damp()

    def damp(self) -> None:
        self.is_damped = True
        for level in self.levels:
            if not level.is_exact:
                level.equations.set_damped(None)  # frees the old ones first
                level.equations.set_damped(damped_diagonals(level))

    def __call__(self, b: Array, x: Array, depth: int = 0) -> None:
        """x ≈ K⁻¹ b on that level."""
        level, sweeps = self.levels[depth], DAMPED_SWEEPS if self.is_damped else SWEEPS
        x.fill(0)
        level.forces.fill(0)
        if level.is_exact:
            level.solve_block(x, b)
            return
        for _ in range(sweeps):
            level.relax(x, b, backward=False)
        if depth + 1 < len(self.levels):
            self._correct(b, x, depth)
        for _ in range(sweeps):
            level.relax(x, b, backward=True)

    def _correct(self, b: Array, x: Array, depth: int) -> None:
        """From the next level."""
        (level, coarse), (coarse_x, coarse_b) = self.levels[depth : depth + 2], self.vectors[depth]
        first, p = level.sensors, coarse.interpolation
        coarse_b.fill(0)
        level.equations.restrict(p, x[first:], b[first:], coarse_b[first:])
        coarse.halo.collect(coarse.nodal(coarse_b))
        coarse_b[:first] = b[:first] - level.sensor_rows(x)
        self(coarse_b, coarse_x, depth + 1)
        level.equations.interpolate(p, coarse_x[first:], x[first:])
        x[:first] += coarse_x[:first]
        level.refresh(x)
