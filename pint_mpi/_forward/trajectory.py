"""The state and the adjoint that belong to a control, improved step by step."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._optimality.convergence import Range
from .._optimality.data import Data
from .._optimality.system import OptimalitySystem
from .._planning.planner import Outcome
from .._running.monitor import Monitor
from .._storage.checkpoints import Snapshot
from .._types import Array
from .solver import Forward

SHARPENING = 0.01  # of the forward solves' accuracy, from the tolerance and from round to round


class Trajectory:
    """`y` and the steps' multipliers p̄, as time slabs. Every method is collective.

    p̄ solves Eᵀp̄ + source = 0, where the source is the objective's derivative in y.
    """

    def __init__(
        self,
        system: OptimalitySystem,
        forward: Forward,
        data: Data,
        monitor: Monitor,
        snapshot: Callable[[], Snapshot],
    ) -> None:
        self.system, self.forward, self.data = system, forward, data
        self.monitor, self.snapshot, self.team = monitor, snapshot, system.timeline.team
        self.y = system.model.space.slab(system.timeline.count)
        self.y[:] = data.fields.initial
        self.mean_adjoint = system.model.space.slab(system.timeline.count)
        self.mean_adjoint[:] = 0
        self.final_misfit: Array | None = None  # where it is known better than from y
        self.residuals = [1.0]
        self.solves = 0

    def tick(self, residual: float, step: str = "") -> None:
        self.residuals.append(residual)
        iteration = len(self.residuals) - 1
        self.monitor.tick(iteration, residual, self._snapshot_within, last=False, step=step)

    def _snapshot_within(self) -> Snapshot:
        self.forward.hand_back()
        return self.snapshot()

    def save(self) -> None:
        self.monitor.save(len(self.residuals) - 1, self.snapshot)

    def solve(self, x: Array, load: Array, accuracy: float, backward: bool = False) -> Range:
        """Improve x in place, and return the range of its error."""
        self.solves += 1
        tick = partial(self.tick, step=f"linear solve {self.solves}")
        error = self.forward.solve(x, load, accuracy, self.monitor, tick, backward)
        if len(self.residuals) > 1:  # a solve's last iteration ends with a further correction
            self.residuals[-1] = min(self.residuals[-1], self.forward.reached)
        return Range.of(error, self.team)

    def improve_state(self, control: Array, accuracy: float) -> Range:
        self.data.free_goal()
        load = self.system.model.control.write(control)
        load *= self.system.model.tau
        if self.data.load is not None:
            load += self.data.load
        return self.solve(self.y, load, accuracy)

    def misfits(self) -> tuple[Array, Array | None]:
        """The steps', and any final one."""
        rhs = self.system.right_hand_sides(self.data)
        self.data.free_goal()  # the misfit takes its place
        return self.system.misfit(self.y, rhs, out=rhs.goal), self.system.final_misfit(self.y, rhs)

    def improve_adjoint(self, source: Array, accuracy: float, force: Array | None = None) -> Range:
        """`source` is as it is observed, and is overwritten. `force` is that of the limits."""
        load = self.system.model.observation.on_unknowns(source)
        if force is not None:
            load += force
        return self.solve(self.mean_adjoint, np.negative(load, out=load), accuracy, backward=True)

    def outcome(self, control: Array, failure: str | None, force: Array | None = None) -> Outcome:
        """It takes over the arrays."""
        system, final = self.system, None
        if system.model.beta:
            misfit = self.final_misfit
            if misfit is None:
                misfit = system.final_misfit(self.y, system.right_hand_sides(self.data))
            rows = -system.final_residual(misfit, None).reshape(-1, self.y.shape[1])
            system.model.solve_mass(rows)
            final = rows[0] if system.has_final else None
        system.from_means(self.mean_adjoint, final)
        if force is not None:
            system.from_means(force, None)
        outcome = Outcome(self.y, self.mean_adjoint, self.residuals, failure, final, control)
        outcome.limit_force = force
        del self.y, self.mean_adjoint
        return outcome
