"""The paper's baseline P, by block forward and backward substitution."""

from .._optimality.kronecker import IDENTITY, KroneckerSum, Term
from .._optimality.model import Model
from .._optimality.schur import TimePencil
from .._optimality.stepper import Stepper
from .._parallel.timeline import Timeline
from .._shifted import ShiftedFactory
from .._types import Array


class Sequential:
    """P⁻¹ = R⁻ᵀ M₀ R⁻¹. The form's divisor times R is block bidiagonal, so one sweep solves it."""

    def __init__(
        self, timeline: Timeline, model: Model, pencil: TimePencil, shifted: ShiftedFactory
    ) -> None:
        self.clock = timeline.team.clock
        self.stepper = Stepper(timeline, model.space.mass, shifted, model.tau, model.theta)
        self.multiply = KroneckerSum(timeline, [Term(pencil.divisor, model.identity)])
        self.times_mass = KroneckerSum(None, [Term(IDENTITY, model.space.plain_mass)])
        self.multiply_back = KroneckerSum(timeline, self.multiply.terms, transposed=True)

    def __call__(self, r: Array, z: Array) -> float:
        """Collective: z = P⁻¹ r. Returns this rank's part of r·z."""
        with self.clock("shifted_solve"):
            self.multiply(r, out=z)
            self.stepper.solve(z)
            self.times_mass(z, out=z)
            self.stepper.solve(z, backward=True)
            return self.multiply_back(z, out=z, against=r)
