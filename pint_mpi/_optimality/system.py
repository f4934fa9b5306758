"""The optimality system in the state y = (y_1 … y_N) and the adjoint p = (p_0 … p_{N−1}):

    E y − τ (I ⊗ B) u − f̂ = 0,      u = clip(W⁻¹Bᵀ p̄ / γ)
    Eᵀp + τ Q (ȳ − ḡ)     = 0
    M p_N + β Q (y_N − g_N) = 0

with E = B₁ ⊗ M + τ B_θ ⊗ A.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._parallel.division import Division
from .._parallel.timeline import Timeline
from .._problem.midpoints import StepSampler
from .._space.operators import identity
from .._types import Array
from .data import Data
from .kronecker import DIFFERENCE, IDENTITY, KroneckerSum, Term
from .model import Model
from .scaling import RowScales, row_scales


class RightHandSides(NamedTuple):
    """The data as the system uses them. None is zero."""

    goal: Array | None = None
    load: Array | None = None
    final_goal: Array | float = 0.0


class OptimalitySystem:
    """The system's pieces, on time slabs. Every method is collective, but `final_*` only
    where space is divided.

    Building it samples the weight, the bounds and the limits, and makes no collective call.
    """

    def __init__(self, model: Model, timeline: Timeline) -> None:
        self.model, self.timeline = model, timeline
        space, seen, control, tau = model.space, model.observation, model.control, model.tau
        self.has_final = model.beta > 0 and timeline.is_last
        mass = Term(DIFFERENCE, space.mass)
        self._state = KroneckerSum(
            timeline,
            [
                mass,
                Term(model.mean, space.stiffness, tau),
                Term(IDENTITY, control.write, -tau),
                Term(IDENTITY, model.identity, -1),
            ],
        )
        self._adjoint = KroneckerSum(
            timeline,
            [
                mass,
                Term(model.mean, model.adjoint_stiffness, tau),
                Term(IDENTITY, seen.write, tau),
                Term(IDENTITY, model.identity),
            ],
            transposed=True,
        )
        self._misfit = KroneckerSum(
            timeline, [Term(model.mean, seen.read), Term(IDENTITY, identity(seen.size), -1)]
        )
        self._control = KroneckerSum(
            timeline, [Term(model.mean, control.read, 1 / model.gamma)], transposed=True
        )
        self._mean = KroneckerSum(timeline, [Term(model.mean, model.identity)], transposed=True)
        self._tracking = KroneckerSum(None, [Term(IDENTITY, seen.weight, tau / 2)])
        self._effort = KroneckerSum(None, [Term(IDENTITY, control.weight, tau * model.gamma / 2)])
        self._source = KroneckerSum(timeline, [Term(model.mean, identity(seen.size), tau)], True)
        self._from_means = KroneckerSum(
            timeline, [Term(IDENTITY.over(model.mean), model.identity)], True
        )
        self.root_weight = None if model.weight is None else self._root_weight(model.weight)
        self.limits = model.limits.at(timeline.own) if model.limits else {}
        self.bounds = None
        if model.bounds is not None:
            self.bounds = model.bounds.lower, model.bounds.upper
            if model.bounds.is_timed:
                self.bounds = model.bounds.at(timeline.own)

    def _root_weight(self, weight: StepSampler) -> Array:
        """√w, on this rank's steps."""
        rows = weight(self.timeline.own)
        least = rows[:, self.model.observation.columns].min(initial=0)
        if least < 0:
            raise InputError(f"{weight.name}: it cannot be negative, but reaches {least:g}")
        if weight.steady is not None:
            return np.broadcast_to(np.sqrt(np.maximum(weight.steady.ravel(), 0)), rows.shape)
        return np.sqrt(np.maximum(rows, 0))

    @cached_property
    def division(self) -> Division:
        if self.model.division:
            return self.model.division
        return Division(self.timeline.team, 1, np.zeros(self.model.space.unknowns, np.int32))

    @cached_property
    def row_scales(self) -> RowScales:
        return row_scales(self.model)

    def right_hand_sides(self, data: Data) -> RightHandSides:
        return RightHandSides(
            data.goal, data.load, data.final_goal() if self.timeline.is_last else 0.0
        )

    def final_misfit(self, y: Array, rhs: RightHandSides) -> Array | None:
        """y_N − g_N as it is observed, if this rank has a terminal cost to pay."""
        if not self.has_final:
            return None
        return self.model.observation.read(y[-1:]) - rhs.final_goal

    def final_residual(self, final_misfit: Array | None, final_adjoint: Array | None) -> Array:
        """The third equation's left side; empty on a rank without a terminal cost."""
        pull = self.model.observation.write.on_row(final_misfit)
        stored = self.model.space.mass.on_row(final_adjoint)
        if pull is None:
            return np.zeros(0)
        row = self.model.beta * pull[0]
        return row if stored is None else row + stored

    def final_squares(self, final_residual: Array) -> float:
        if not self.has_final:
            return 0.0
        return float(np.square(self.row_scales.final * final_residual).sum())

    def misfit(self, y: Array | None, rhs: RightHandSides, out: Array | None = None) -> Array:
        """ȳ − ḡ as it is observed."""
        out = np.empty((self.timeline.count, self.model.observation.size)) if out is None else out
        self._misfit(y, rhs.goal, out=out)
        return out

    def weighted(self, misfit: Array) -> Array:
        """Q_n times each step's misfit, as it is observed."""
        weight = self.model.observation.weight
        if self.root_weight is None:
            return weight(misfit)
        return self.root_weight * weight(self.root_weight * misfit)

    def source(self, misfit: Array, final_misfit: Array | None) -> Array:
        """The tracking cost's derivative in y_1 … y_N, as they are observed."""
        source = self.weighted(misfit)
        self._source(source, out=source)
        weighted = self.model.observation.weight.on_row(final_misfit)
        if weighted is not None:
            source[-1:] += self.model.beta * weighted
        return source

    def from_means(self, means: Array, final_adjoint: Array | None) -> None:
        """In place: p from p̄."""
        if final_adjoint is not None:
            means[-1] -= (1 - self.model.theta) * final_adjoint
        self._from_means(means, out=means)

    def mean_adjoint(self, p: Array, final_adjoint: Array | None) -> Array:
        """p̄, the multiplier of each step's equation."""
        out = np.empty(p.shape)
        self._mean(p, out=out, edge=final_adjoint)
        return out

    def free_control(
        self, p: Array, final_adjoint: Array | None, spare: Array | None = None
    ) -> Array:
        """W⁻¹Bᵀ p̄ / γ: the control before any bounds. It goes into `spare` if that fits."""
        shape = (self.timeline.count, self.model.control.size)
        out = spare if spare is not None and spare.shape == shape else np.empty(shape)
        self._control(p, out=out, edge=final_adjoint)
        return out

    def clip(self, control: Array) -> Array:
        return control if self.bounds is None else np.clip(control, *self.bounds)

    def state_residual(
        self, y: Array | None, control: Array | None, rhs: RightHandSides, out: Array | None = None
    ) -> float:
        """The first equation's left side. Returns this rank's part of its scaled squared norm."""
        return self._state(y, y, control, rhs.load, out=out, weights=self.row_scales.state)

    def adjoint_residual(
        self,
        p: Array | None,
        final_adjoint: Array | None,
        misfit: Array | None,
        out: Array | None = None,
        force: Array | None = None,
    ) -> float:
        """The second equation's left side. Returns this rank's part of its scaled squared norm."""
        scales = self.row_scales.adjoint
        if self.root_weight is not None and misfit is not None:
            pull = self.model.tau * self.model.observation.on_unknowns(self.weighted(misfit))
            misfit, force = None, pull if force is None else pull + force
        return self._adjoint(p, p, misfit, force, out=out, edge=final_adjoint, weights=scales)

    def squared_data(self, rhs: RightHandSides) -> float:
        """This rank's part of the squared residual at y = p = 0."""
        shape, control = (self.timeline.count, self.model.control.size), None
        if self.model.bounds is not None:
            control = np.broadcast_to(self.clip(np.zeros(shape[1])), shape)
        squares = self.state_residual(None, control, rhs)
        squares += self.adjoint_residual(None, None, rhs.goal)
        final = self.final_residual(np.asarray(rhs.final_goal) if self.has_final else None, None)
        return squares + self.final_squares(final)

    def tracking_cost(self, misfit: Array, final_misfit: Array | None) -> float:
        """This rank's part of the objective, without the control's."""
        if self.root_weight is not None:
            misfit = self.root_weight * misfit
        cost = self._tracking(misfit, against=misfit)
        weighted = self.model.observation.weight.on_row(final_misfit)
        if final_misfit is not None and weighted is not None:
            cost += self.model.beta / 2 * float(np.vdot(weighted, final_misfit))
        return cost

    def changes(self, control: Array) -> Array:
        """u_n − u_{n−1}, which is 0 at the first step."""
        before = self.timeline.neighbour(control)
        return np.diff(control, axis=0, prepend=control[:1] if before is None else before[None])

    def control_cost(self, control: Array) -> float:
        """This rank's part of γ's and δ's terms."""
        cost = self.control_product(control, control)
        if self.model.delta:
            cost += self.model.delta / self.model.tau / 2 * np.square(self.changes(control)).sum()
        return cost

    def control_product(self, a: Array, b: Array) -> float:
        """This rank's part of τγ/2 Σ aᵀW b, which for a = b = u is the control's cost."""
        return self._effort(a, against=b)
