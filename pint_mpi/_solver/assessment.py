"""From a method's outcome to what users get: arrays on every node, and figures to judge them by."""

import math
from typing import Any

import numpy as np

from .._optimality.bounds import SIDES
from .._optimality.convergence import Range
from .._optimality.data import Data, time_blocks
from .._optimality.system import OptimalitySystem, RightHandSides
from .._planning.planner import Outcome
from .._types import Array
from . import cautions

SMALLEST_SQUARES = 1e-240


class Assessment:
    """Building one is collective. It takes over the outcome's arrays, freeing each as it goes."""

    def __init__(self, system: OptimalitySystem, data: Data, outcome: Outcome) -> None:
        self.system, self.data, self.model = system, data, system.model
        self.timeline, self.team = system.timeline, system.timeline.team
        # Rank 0 also holds t = 0.
        self.skipped = int(not self.timeline.is_first and self.timeline.count > 0)
        self.times = slice(data.times.start + self.skipped, data.times.stop)
        y, p, control = outcome.state, outcome.adjoint, outcome.control
        del outcome.state, outcome.adjoint, outcome.control
        self.figures: dict[str, Any] = {}
        control = self._judge(y, p, outcome, control)
        spread = cautions.state_range(system, y, data.fields.initial)
        self.ringing = cautions.ringing(system, y, spread)
        self.warnings: list[str] = []
        if data.control is not None:
            self.warnings = cautions.breaches(system, y, control, spread)
        elif not outcome.failure:
            self.warnings = cautions.sawtooth(system, control, spread)
        self.arrays: dict[str, Any] = {"state": self._state(y)}
        del y
        self.arrays["adjoint"] = self._adjoint(p, outcome.final_adjoint)
        del p
        self.arrays["control"] = (
            control if self.model.control.devices is not None else self.model.space.spread(control)
        )
        self._add_the_rest()

    def _judge(self, y: Array, p: Array, outcome: Outcome, control: Array | None) -> Array:
        """The objective and the residual of the optimality system, from y and p themselves."""
        system, bounds, final = self.system, self.model.bounds, outcome.final_adjoint
        rhs = system.right_hand_sides(self.data)
        self.data.free_goal()  # the misfit, and then the control, take its place
        (data_squares,) = self.team.sum(system.squared_data(rhs))
        self.underflows = data_squares < SMALLEST_SQUARES and self._tiny_data(rhs)
        final_misfit = system.final_misfit(y, rhs)
        misfit = system.misfit(y, rhs, out=rhs.goal)
        squares = system.adjoint_residual(p, final, misfit, force=outcome.limit_force)
        squares += system.final_squares(system.final_residual(final_misfit, final))
        cost = system.tracking_cost(misfit, final_misfit)
        self._measure_misfit(
            misfit, system.tracking_cost(misfit, None) if self.model.beta else cost
        )
        if control is None:
            control = system.clip(system.free_control(p, final, spare=misfit))
        squares += system.state_residual(y, control, rhs)
        cost += system.control_cost(control)
        squares, cost = self.team.sum(squares, cost)
        self.figures |= {
            "kkt_residual": math.sqrt(squares / (data_squares or 1)),
            "objective": cost,
            "active_share": None,
        }
        if bounds is not None and system.bounds is not None:
            lower, upper = system.bounds
            active = ((control == lower) | (control == upper)) & bounds.acts
            total = self.model.steps * int(bounds.acts.sum())
            self.figures["active_share"] = self.team.sum(active.sum())[0] / total
        return control

    def _measure_misfit(self, misfit: Array, cost: float) -> None:
        """Its root mean square and its peak where the target counts, from its part of the cost."""
        system, seen = self.system, self.model.observation
        ones = np.broadcast_to(1.0, misfit.shape)
        if system.root_weight is None:  # every step weighs the same
            measure = self.model.tau / 2 * len(misfit) * seen.weight(np.ones((1, seen.size))).sum()
            counted = misfit
        else:
            measure = system.tracking_cost(ones, None)
            counted = misfit * (system.root_weight > 0)
        cost, measure = self.team.sum(cost, measure)
        self.figures["misfit_rms"] = math.sqrt(max(cost / measure, 0)) if measure else 0.0
        self.figures["misfit_max"] = float(Range.of(counted, self.team).peaks[seen.columns].max())

    def _tiny_data(self, rhs: RightHandSides) -> bool:
        """Whether the data are merely too small to square, and so would pass for zero."""
        peak = max(np.abs(part).max(initial=0) for part in (rhs.goal, rhs.load) if part is not None)
        return 0 < self.team.max(peak)[0] < SMALLEST_SQUARES**0.25

    def _state(self, y: Array) -> Array:
        space = self.model.space
        state = space.spread(y, first=self.data.fields.initial if self.timeline.is_first else None)
        with self.team.agreed():
            for times, rows in time_blocks(self.times, self.model) if space.held else []:
                space.hold(times, state[rows])
        return state

    def _adjoint(self, p: Array, final: Array | None) -> Array:
        """The slab's p runs one time earlier than its y, so the last row is the next rank's."""
        following = self.timeline.neighbour(p, backward=True)
        if self.timeline.is_last:
            following = np.zeros(p.shape[1]) if final is None else final
        return self.model.space.spread(p, last=following)[self.skipped :]

    def _limits(self) -> dict[str, Array]:
        """The result's datasets for the state's limits, and for bounds that depend on time."""
        model, found = self.model, {}
        for side, sampler in model.limits.samplers.items() if model.limits else ():
            rows = sampler(self.times) if sampler.steady is None else sampler.steady
            where = (..., *model.space.free)  # a held node has no limit
            found[f"state_{side}"] = np.full(rows.shape, SIDES[side])
            found[f"state_{side}"][where] = rows[where]
        if model.bounds and model.bounds.is_timed and self.system.bounds:
            for side, rows in zip(("lower", "upper"), self.system.bounds, strict=True):
                is_nodal = model.control.devices is None
                found[f"step_{side}"] = model.space.spread(rows.copy()) if is_nodal else rows.copy()
        return found

    def _add_the_rest(self) -> None:
        model, arrays, points = self.model, self.arrays, self.model.space.points
        arrays["time"], arrays["target"] = (
            points.times(self.times),
            self.data.target[self.skipped :],
        )
        arrays["control_time"] = points.times(self.timeline.own) + model.tau / 2
        if (sensors := model.observation.devices) is not None:
            nodal = arrays["state"].reshape(-1, sensors.shape[1])
            arrays["readings"] = np.ascontiguousarray(nodal @ sensors.T)
        if model.bounds is not None:
            arrays |= {name: values.copy() for name, values in model.bounds.given.items()}
        with self.team.agreed():
            arrays["_limits"] = self._limits()
        error = 0.0
        with self.team.agreed():
            for name, exact in self.data.fields.exact.items():
                for times, rows in time_blocks(self.times, model):
                    difference = arrays[name][rows][:, *model.space.free] - exact(times)
                    error = max(error, np.abs(difference, out=difference).max())
        self.figures["error"] = self.team.max(error)[0] if self.data.fields.exact else None
