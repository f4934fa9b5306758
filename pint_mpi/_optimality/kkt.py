"""The whole optimality system as one equation F(x) = 0, linear but for the bounds."""

from typing import NamedTuple

import numpy as np

from .._krylov import checked_root
from .._types import Array
from .system import OptimalitySystem, RightHandSides

_NO_DATA = RightHandSides()


class Parts(NamedTuple):
    """Views of a flat vector of unknowns or equations. `rows` has y and p side by side."""

    rows: Array
    y: Array
    p: Array
    final: Array | None  # p_N, on the last rank, if there is a terminal cost


class KktSystem:
    """Every method but `parts` and `scale` is collective.

    Its rows are multiplied by `scales`, so that no penalty, choice of units or terminal weight lets
    one row's residual hide the others'.
    """

    def __init__(self, system: OptimalitySystem, rhs: RightHandSides) -> None:
        self.system, self.rhs, self.model = system, rhs, system.model
        self.timeline, self.team = system.timeline, system.timeline.team
        self.unknowns, self.scales = self.model.space.unknowns, system.row_scales
        self.size = self.unknowns * (2 * self.timeline.count + system.has_final)

    def parts(self, x: Array) -> Parts:
        half, end = self.unknowns, 2 * self.unknowns * self.timeline.count
        rows = x[:end].reshape(-1, 2 * half)
        return Parts(rows, rows[:, :half], rows[:, half:], x[end:] if end < self.size else None)

    def norm(self, vector: Array) -> float:
        return checked_root(*self.team.sum(float(np.vdot(vector, vector))))

    def free_control(self, x: Array) -> Array:
        return self.system.free_control(*self.parts(x)[2:])

    def active(self, x: Array) -> Array | None:
        """−1 or 1 where the lower or upper bound holds x's control, else 0. None without bounds."""
        if self.model.bounds is None:
            return None
        control = self.free_control(x)
        return np.sign(control - self.system.clip(control)).astype(np.int8)

    def residual(self, x: Array) -> Array:
        """−F(x)."""
        result = self._evaluate(x, self.system.clip(self.free_control(x)), self.rhs)
        return np.negative(result, out=result)

    def derivative(self, active: Array | None, step: Array) -> Array:
        """F′ step, at a point whose `active` set is given."""
        control = self.free_control(step)
        if active is not None:
            control *= active == 0
        return self._evaluate(step, control, _NO_DATA)

    def _evaluate(self, x: Array, control: Array, rhs: RightHandSides) -> Array:
        system, result = self.system, np.empty(self.size)
        (_, y, p, final), out = self.parts(x), self.parts(result)
        with self.team.clock("operator"):
            system.state_residual(y, control, rhs, out.y)
            system.adjoint_residual(p, final, system.misfit(y, rhs), out.p)
            if final is not None and out.final is not None:
                out.final[:] = system.final_residual(system.final_misfit(y, rhs), final)
            self.scale(result)
        return result

    def scale(self, equations: Array, power: int = 1) -> None:
        """In place: apply the rows' scales, or with a power of −1 undo them."""
        for rows, scale in zip(self.parts(equations)[1:], self.scales, strict=True):
            if rows is not None:
                rows *= scale**power

    def objective_change(self, change: Array, x: Array, control: Array) -> float:
        """How much `change` alters the tracking cost, relative to the whole objective."""
        system, y, moved = self.system, self.parts(x).y, self.parts(change).y
        misfit, final = system.misfit(y, self.rhs), system.final_misfit(y, self.rhs)
        before = system.tracking_cost(misfit, final)
        misfit += system.misfit(moved, _NO_DATA)
        if final is not None:
            final += system.final_misfit(moved, _NO_DATA)
        after = system.tracking_cost(misfit, final)
        before, after, effort = self.team.sum(
            before, after, system.control_product(control, control)
        )
        return abs(after - before) / (before + effort) if before + effort else float(after > 0)

    def step_length(self, x: Array, step: Array, active: Array) -> float:
        """The minimum of the dual objective along a Newton step, or 1 if it lies further on.

        That objective is convex and piecewise quadratic, so the damped method cannot cycle.
        """
        from scipy.optimize import brentq

        system, y = self.system, self.parts(step).y
        control, change = self.free_control(x), self.free_control(step)
        predicted = system.clip(control) + (active == 0) * change
        curvature = system.tracking_cost(
            system.misfit(y, _NO_DATA), system.final_misfit(y, _NO_DATA)
        )

        def slope(length: float) -> float:
            surplus = system.clip(control + length * change) - predicted
            return self.team.sum(
                system.control_product(change, surplus) - (1 - length) * curvature
            )[0]

        return brentq(slope, 0, 1, xtol=1e-12, rtol=1e-3) if slope(0) < 0 < slope(1) else 1.0

    def shares(self, active: Array | None) -> Array:
        """For each control, the share of the time that it is free of its bounds.

        Under a strong terminal cost the last steps count most, since they decide the final state.
        """
        model = self.model
        if active is None:
            return np.ones(model.control.size)
        weights = np.ones(model.steps)
        if model.beta > (response_time := model.gamma**0.5):
            weights = (model.tau * np.arange(model.steps, 0, -1) + response_time) ** -2
        return self.team.reduce_array(weights[self.timeline.own] @ (active == 0)) / weights.sum()
