"""The Schur complement in the adjoint, for Q = M₀ and a symmetric A:

    K v = τ (F h − T₂ f̂),     K = F Q⁻¹ Fᵀ + (τ²/γ) T₂T₂ᵀ ⊗ C,     F = T₁ ⊗ M + τ T₂ ⊗ A

The banded form has (T₁, T₂) = (B₁, B_θ) and v = p. The paper's form divides both by B_θ, so that
v = p̄, F is its G, and K is its K over η.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._parallel.timeline import Timeline
from .._space.mass import ROUND_OFF, MassSolver
from .._space.operators import Operator
from .._types import Array
from .kronecker import DIFFERENCE, IDENTITY, KroneckerSum, Sum, Term, TimeMatrix
from .model import Model


@dataclass(frozen=True)
class TimePencil:
    """(T₁, T₂) = divisor⁻¹ (B₁, B_θ)."""

    slope: TimeMatrix
    mean: TimeMatrix
    divisor: TimeMatrix
    tau: float

    @classmethod
    def paper(cls, model: Model) -> "TimePencil":
        return cls(DIFFERENCE.over(model.mean), IDENTITY, model.mean, model.tau)

    @classmethod
    def banded(cls, model: Model) -> "TimePencil":
        return cls(DIFFERENCE, model.mean, IDENTITY, model.tau)

    def stepper(self, mass: Operator, stiffness: Operator, scale: float = 1.0) -> list[Term]:
        """The terms of scale F."""
        return [Term(self.slope, mass, scale), Term(self.mean, stiffness, scale * self.tau)]


class SchurOperator:
    """K, in the layout of the sums that `make_sum` makes from terms.

    `inverse` is Q⁻¹, or the number that it multiplies by. Q⁻¹ is taken to the relative `accuracy`.
    """

    def __init__(
        self,
        pencil: TimePencil,
        make_sum: Callable[..., Sum],
        mass: Operator,
        stiffness: Operator,
        control: Operator,
        gamma: float,
        inverse: MassSolver | float,
    ) -> None:
        self.solve_mass, self.accuracy = inverse if callable(inverse) else None, ROUND_OFF
        backward = pencil.stepper(mass, stiffness, 1 if callable(inverse) else inverse)
        self.backward = make_sum(backward, transposed=True)
        effort = Term(pencil.mean, control, pencil.tau**2 / gamma, gram=pencil.mean != IDENTITY)
        self.forward = make_sum([*pencil.stepper(mass, stiffness), effort])

    def first_half(self, v: Array, out: Array) -> None:
        """Collective: out = Q⁻¹Fᵀv."""
        self.backward(v, v, out=out)
        if self.solve_mass:
            self.solve_mass(out, self.accuracy)

    def __call__(self, v: Array, out: Array) -> float:
        """Collective: out = K v. Returns this rank's part of v·Kv."""
        self.first_half(v, out)
        return self.forward(out, out, v, out=out, against=v)


class SchurSystem:
    """The way from the data to the right-hand side, and from v back to y and p. All collective."""

    def __init__(self, pencil: TimePencil, model: Model, timeline: Timeline) -> None:
        self.space = space = model.space
        one, tau = model.identity, model.tau
        plain, control = space.plain_mass, model.control.weight
        inverse = 1 / plain.factor if plain.is_scalar else model.solve_plain_mass
        self.operator = SchurOperator(
            pencil,
            partial(KroneckerSum, timeline),
            space.mass,
            space.stiffness,
            control,
            model.gamma,
            inverse,
        )
        right_side = [
            *pencil.stepper(space.mass, space.stiffness, tau),
            Term(pencil.mean, one, -tau),
        ]
        defect = TimePencil.banded(model).stepper(space.mass, space.stiffness, -1)
        defect += [Term(IDENTITY, model.control.weight, tau / model.gamma), Term(IDENTITY, one)]
        self._right_side = KroneckerSum(timeline, right_side)
        self._defect = KroneckerSum(timeline, defect)
        self._difference = KroneckerSum(None, [Term(IDENTITY, one), Term(IDENTITY, one, -1 / tau)])
        self._state = KroneckerSum(timeline, [Term(IDENTITY.over(model.mean), one)])
        self._mean_adjoint = KroneckerSum(timeline, [Term(pencil.mean, one)], transposed=True)
        control_term = Term(pencil.mean, model.control.read, 1 / model.gamma)
        self._control = KroneckerSum(timeline, [control_term], transposed=True)
        self._adjoint = None
        if pencil.divisor != IDENTITY:
            self._adjoint = KroneckerSum(timeline, [Term(IDENTITY.over(pencil.divisor), one)], True)

    def right_side(self, goal: Array, load: Array | None, out: Array | None = None) -> Array:
        out = self.space.slab(len(goal)) if out is None else out
        self._right_side(goal, goal, load, out=out)
        return out

    def state(self, v: Array, goal: Array | None) -> Array:
        """y = B_θ⁻¹ (h − Q⁻¹Fᵀv / τ)."""
        y = self.space.slab(len(v))
        self.operator.first_half(v, y)
        self._difference(goal, y, out=y)
        self._state(y, out=y)
        return y

    def control(self, v: Array) -> Array:
        control = np.empty_like(v)
        self._control(v, out=control)
        return control

    def effort(self, v: Array) -> float:
        """This rank's part of τ²γ |u|²_W."""
        return self.operator.forward(None, None, v, against=v)

    def defect(self, y: Array, v: Array, load: Array | None) -> Array:
        """The residual of v, from the state equation, where no term has the target's size."""
        result = np.empty_like(v)
        self._mean_adjoint(v, out=result)
        self._defect(y, y, result, load, out=result)
        self._right_side(None, None, result, out=result)
        return result

    def adjoint(self, v: Array) -> Array:
        """p, in the place of v."""
        if self._adjoint:
            self._adjoint(v, out=v)
        return v
