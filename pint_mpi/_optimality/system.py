"""The optimality system in the state y = (y_1 … y_N) and the adjoint p = (p_0 … p_{N−1}):

    E y − τ (I ⊗ B) u − f̂ = 0,      u = clip(W⁻¹Bᵀ p̄ / γ)
    Eᵀp + τ Q (ȳ − ḡ)     = 0
    M p_N + β Q (y_N − g_N) = 0

with E = B₁ ⊗ M + τ B_θ ⊗ A.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._parallel.timeline import Timeline
from .._space.operators import Compressed, identity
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
    """The system's pieces, on time slabs. Every method but `final_*` is collective."""

    def __init__(self, model: Model, timeline: Timeline) -> None:
        self.model, self.timeline = model, timeline
        space, seen, control, tau = model.space, model.observation, model.control, model.tau
        self.has_final = model.beta > 0 and timeline.is_last
        adjoint_stiffness = space.stiffness
        if not space.symmetric:
            adjoint_stiffness = Compressed(space.stiffness.sparse.T)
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
            [mass, Term(model.mean, adjoint_stiffness, tau), Term(IDENTITY, seen.write, tau)],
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
        if final_misfit is None:
            return np.zeros(0)
        row = self.model.beta * self.model.observation.write(final_misfit)[0]
        return row if final_adjoint is None else row + self.model.space.mass(final_adjoint[None])[0]

    def final_squares(self, final_residual: Array) -> float:
        if not self.has_final:
            return 0.0
        return float(np.square(self.row_scales.final * final_residual).sum())

    def misfit(self, y: Array | None, rhs: RightHandSides, out: Array | None = None) -> Array:
        """ȳ − ḡ as it is observed."""
        out = np.empty((self.timeline.count, self.model.observation.size)) if out is None else out
        self._misfit(y, rhs.goal, out=out)
        return out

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
        bounds = self.model.bounds
        return control if bounds is None else np.clip(control, bounds.lower, bounds.upper)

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
    ) -> float:
        """The second equation's left side. Returns this rank's part of its scaled squared norm."""
        scales = self.row_scales.adjoint
        return self._adjoint(p, p, misfit, out=out, edge=final_adjoint, weights=scales)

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
        cost = self._tracking(misfit, against=misfit)
        if final_misfit is not None:
            weighted = self.model.observation.weight(final_misfit)
            cost += self.model.beta / 2 * float(np.vdot(weighted, final_misfit))
        return cost

    def control_product(self, a: Array, b: Array) -> float:
        """This rank's part of τγ/2 Σ aᵀW b, which for a = b = u is the control's cost."""
        return self._effort(a, against=b)
