"""The system on one level of the hierarchy, on a part of space or on all of it."""

from typing import NamedTuple

import numpy as np

from .._kernels import LANES, Equations, aligned_zeros, independent_groups
from .._optimality.model import Model
from .._parallel.parts import Parts
from .._space.numbering import Numbering
from .._space.operators import compressed
from .._types import Array, Sparse
from .block import Block, Matrices


def line_length(steps: int) -> int:
    return -(-steps // LANES) * LANES


class Link(NamedTuple):
    """To the finer level: P, whose rows are divided as that level is, and its numbering."""

    interpolation: Sparse
    finer: Numbering


class Level:
    """Every method is collective among the `parts`, and so is building one.

    `gains` are the roots of the sensors' weights, laid out as their rows are. The nodes of the
    `block` are solved for together, and each of the others alone.
    """

    def __init__(
        self,
        model: Model,
        matrices: Matrices,
        parts: Parts,
        gains: Array,
        link: Link | None,
        block: Block | None,
    ) -> None:
        self.model, self.parts, self.gains, self.block = model, parts, gains, block
        self.is_exact = block is not None and block.is_whole
        self.length, self.sensors = line_length(model.steps), len(gains)
        self.own = slice(self.sensors, self.sensors + len(parts.own))
        mass, stiffness, seen, acting, spread = matrices
        transpose = stiffness if model.space.symmetric else parts.assemble(stiffness.T.tocsr())
        terms = [compressed(each) for each in (mass, stiffness, transpose, seen, acting)]
        used = [*terms, link.interpolation] if link else terms
        self.numbering = numbering = Numbering(parts, parts.ghosts(*used))
        self.halo = numbering.halo(2 * self.length, link.finer if link else None)
        rows = [numbering.local(each) for each in terms]
        self.interpolation: Sparse = link and numbering.local(link.interpolation, link.finer)
        self.stiffness = rows[1]
        self.read = compressed(spread[parts.own].T)
        self.forces = aligned_zeros((self.sensors, self.length))

        alone = np.delete(np.arange(len(parts.own), dtype=np.intc), block.own if block else [])
        self.equations = Equations(
            model.steps,
            model.theta,
            model.beta / model.tau,
            rows,
            compressed(self.read.T),
            self.forces,
            independent_groups(compressed(sum(map(abs, rows))), alone),
        )

    def vector(self) -> Array:
        return aligned_zeros((self.sensors + self.numbering.width, 2, self.length))

    def nodal(self, vector: Array) -> Array:
        """The nodes' rows, with their two lines joined."""
        return vector[self.sensors :].reshape(-1, 2 * self.length)

    def set_roots(self, roots: Array) -> None:
        """Of the weight: a line for each own node."""
        carrier = self.vector()
        carrier[self.own, 0] = roots
        self.halo.update(self.nodal(carrier))
        self.equations.set_roots(carrier[self.sensors :, 0].copy())
        if self.block:
            self.block.set_roots(roots)

    def set_effort(self, effort: Array) -> None:
        """A diagonal D: a line for each own node."""
        self.equations.set_effort(effort)
        if self.block:
            self.block.set_effort(effort)

    def refresh(self, x: Array) -> None:
        """What a rank's rows need of x beside its own nodes. Call it after every change."""
        self.halo.update(self.nodal(x))
        if self.sensors:
            weighted, theta = self.gains * x[: self.sensors], self.model.theta
            self.forces[:] = theta * weighted[:, 0]
            self.forces[:, :-1] += (1 - theta) * weighted[:, 0, 1:]
            self.forces[:, self.model.steps - 1] += weighted[:, 1, 0]

    def sensor_rows(self, x: Array) -> Array:
        """Those of K x."""
        rows, theta = np.zeros(self.gains.shape), self.model.theta
        if self.sensors:
            readings = self.read @ self.nodal(x)[: self.read.shape[1]]
            readings = self.parts.total(readings[:, : self.length].copy())
            rows[:, 0] = theta * readings
            rows[:, 0, 1:] += (1 - theta) * readings[:, :-1]
            rows[:, 1, 0] = readings[:, self.model.steps - 1]
        return self.gains * rows - x[: self.sensors]

    def residual(self, x: Array, b: Array | None, out: Array) -> None:
        """out = b − K x, or K x if b is None. `out` may be b."""
        first = self.sensors
        self.refresh(x)
        out[:first] = self.sensor_rows(x) if b is None else b[:first] - self.sensor_rows(x)
        self.equations.residual(x[first:], None if b is None else b[first:], out[first:])

    def relax(self, x: Array, b: Array, backward: bool) -> None:
        """Gauss–Seidel within a part and Jacobi between parts. `backward` is the transpose."""
        if backward:
            self.solve_block(x, b)
        self.equations.relax(x[self.sensors :], b[self.sensors :], backward)
        self.refresh(x)
        if not backward:
            self.solve_block(x, b)

    def solve_block(self, x: Array, b: Array) -> None:
        if self.block is None:
            return
        block, first = self.block, self.sensors
        own = np.empty((len(block.own), 2, self.length))
        self.equations.residual(x[first:], b[first:], own, block.own)
        own, sensors = block.solve(own, (b[:first] - self.sensor_rows(x))[block.sensors])
        x[first + block.own] += own
        x[block.sensors] += sensors
        self.refresh(x)
