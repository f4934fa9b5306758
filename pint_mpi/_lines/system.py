"""The coupled system on lines: from and to time slabs, its cycle, and its measures."""

import numpy as np

from .._optimality.convergence import Range
from .._optimality.data import Data
from .._optimality.model import Model
from .._optimality.system import OptimalitySystem
from .._shifted.algebraic import Algebraic
from .._shifted.geometric import Geometric
from .._space.operators import Operator
from .._types import Array, Sparse
from .block import WIDEST_PATCH, Matrices
from .cycle import Cycle
from .level import line_length

MOST_SENSOR_ROWS = 100  # more sensors join Q, if they are narrow and have no weight


def sensor_rows(model: Model) -> int:
    """The sensors that have rows of their own."""
    seen = model.observation
    if seen.devices is None:
        return 0
    are_narrow = np.diff(seen.read.sparse.indptr).max() <= WIDEST_PATCH
    return 0 if seen.size > MOST_SENSOR_ROWS and are_narrow and not model.weight else seen.size


class LineSystem:
    """`fine` is the `cycle`'s finest level. Every method is collective, and so is building one.

    Under bounds, `controls` picks this rank's from its nodes, and `masses` has their lumped W.
    """

    def __init__(
        self, system: OptimalitySystem, spatial_solver: str, coarsest: int, room: float
    ) -> None:
        self.system, self.model, self.team = system, system.model, system.timeline.team
        self.parts, self.spatial_solver = system.division.parts, spatial_solver
        model, own = self.model, self.parts.own
        self.steps, self.length, self.sensors = (
            model.steps,
            line_length(model.steps),
            sensor_rows(model),
        )
        self.own = slice(self.sensors, self.sensors + len(own))
        self.counted = slice(self.sensors if self.team.rank else 0, self.own.stop)
        self.volumes = model.space.plain_mass.main_diagonal()[own]
        masses = model.control.weight.main_diagonal()[own]
        self.controls = slice(None) if masses.all() else np.flatnonzero(masses)
        self.masses = masses[self.controls, None]
        self.gains = self._gains()
        self.effort = np.zeros((len(own), self.length)) if model.bounds else None
        self.use(self.make_cycle(coarsest, room))

    def to_lines(self, rows: Array) -> Array:
        """From a time slab of unknowns, a line for each own node. It may be a view."""
        return self.system.division.to_parts(rows, self.steps).T

    def to_rows(self, lines: Array) -> Array:
        """The way back, as a new slab."""
        slab = self.model.space.slab(self.system.timeline.count)
        if self.parts.is_divided:
            return self.system.division.to_rows(lines[:, : self.steps].T, self.steps, out=slab)
        slab[:] = lines[:, : self.steps].T
        return slab

    def on_nodes(self, of_controls: Array) -> Array:
        """Lines for the controls, with zeros for the other own nodes."""
        if isinstance(self.controls, slice):
            return of_controls
        lines = np.zeros((len(self.parts.own), self.steps))
        lines[self.controls] = of_controls
        return lines

    def sensor_lines(self, rows: Array) -> Array:
        """From a time slab of sensors, every sensor's line."""
        lines = np.zeros((rows.shape[1], self.length))
        lines[:, self.system.timeline.own] = rows.T
        return self.team.reduce_array(lines)

    def _gains(self) -> Array:
        gains, roots = np.zeros((self.sensors, 2, self.length)), self.system.root_weight
        gains[:, 0, : self.steps], gains[:, 1, 0] = self.model.tau**0.5, self.model.beta**0.5
        if self.sensors and roots is not None:
            gains[:, 0] *= self.sensor_lines(roots)
        return gains

    def _matrices(self) -> Matrices:
        from scipy.sparse import csr_array

        model, parts, seen = self.model, self.parts, self.model.observation
        tracking = acting = csr_array((parts.size, parts.size))
        spread = csr_array((parts.size, 0))

        def times_tau(matrix: Operator) -> Sparse:
            return model.tau * matrix.divided(parts)

        if seen.devices is None:
            tracking = times_tau(seen.weight)
        elif self.sensors:
            spread = parts.diagonal(np.ones(parts.size)) @ seen.write.sparse
        else:
            weights = parts.diagonal(np.full(parts.size, model.tau))
            tracking = weights @ seen.write.sparse @ seen.read.sparse
        if model.bounds is None:
            acting = times_tau(model.control.weight) / model.gamma
        mass, stiffness = model.space.mass.divided(parts), times_tau(model.space.stiffness)
        return Matrices(mass, stiffness, tracking, acting, spread)

    def make_cycle(self, coarsest: int, room: float) -> Cycle:
        space = self.model.space
        is_geometric = self.spatial_solver == "multigrid"
        coarsen = Geometric(space.box) if is_geometric else Algebraic(space.symmetric)
        return Cycle(self.model, self._matrices(), self.parts, self.gains, coarsen, coarsest, room)

    def use(self, cycle: Cycle) -> None:
        self.cycle, self.fine = cycle, cycle.fine
        if self.system.root_weight is not None and not self.sensors:
            roots = np.zeros((len(self.parts.own), self.length))
            roots[:, : self.steps] = self.to_lines(self.system.root_weight)
            cycle.set_roots(roots)
        if self.effort is not None:
            cycle.set_effort(self.effort)

    def set_gain(self, gain: Array | float) -> None:
        """Under bounds, a step takes the control as an offset plus `gain` times q."""
        assert self.effort is not None
        self.effort[self.controls, : self.steps] = self.model.tau * self.masses * gain
        self.cycle.set_effort(self.effort)

    def adjoint(self, x: Array) -> Array:
        """q at the controls. It may be a view."""
        return x[self.own][self.controls, 1, : self.steps]

    def right_side(self, data: Data) -> Array:
        system, b = self.system, self.fine.vector()
        rhs = system.right_hand_sides(data)
        assert rhs.goal is not None
        if self.sensors:
            b[: self.sensors, 0] = self.sensor_lines(rhs.goal)
            b[: self.sensors, 1, 0] = self.team.reduce_array(
                np.zeros(self.sensors) + np.ravel(rhs.final_goal)
            )
            b[: self.sensors] *= self.gains
        else:
            source = system.source(
                rhs.goal, np.asarray(rhs.final_goal) if system.has_final else None
            )
            b[self.own, 0, : self.steps] = self.to_lines(self.model.observation.on_unknowns(source))
        data.free_goal()
        if rhs.load is not None:
            b[self.own, 1, : self.steps] = self.to_lines(rhs.load)
        return b

    def residual(self, x: Array, b: Array, offset: Array | None, out: Array) -> None:
        with self.team.clock("operator"):
            self.fine.residual(x, b, out)
            if offset is not None:
                out[self.own][self.controls, 1, : self.steps] += (
                    self.model.tau * self.masses * offset
                )

    def apply(self, x: Array, out: Array) -> None:
        with self.team.clock("operator"):
            self.fine.residual(x, None, out)

    def precondition(self, residual: Array, out: Array) -> None:
        with self.team.clock("shifted_solve"):
            self.cycle(residual, out)

    def squares(self, x: Array) -> Array:
        """This rank's part of the squared sizes of y, q and the control. Not collective."""
        return self.fine.equations.squares(x[self.sensors :], self.volumes)

    def sizes(self, x: Array) -> Array:
        """Those three, with y's taken about its mean."""
        means = x[self.own, 0].sum(axis=1) / self.steps
        *squares, total, volume = self.team.sum(
            *self.squares(x), self.volumes @ means, self.volumes.sum()
        )
        squares[0] = max(squares[0] - self.steps * total * total / volume, 1e-10 * squares[0])
        return np.sqrt(squares)

    def range(self, lines: Array) -> Range:
        """On all of space, from a line for each own node."""
        ends, lines = np.zeros((2, self.parts.size)), lines[:, : self.steps]
        ends[:, self.parts.own] = lines.min(axis=1), lines.max(axis=1)
        return Range(*self.parts.total(ends))
