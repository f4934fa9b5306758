"""The α-circulant preconditioner, for the Schur complement's two forms and for the time stepper."""

import math

import numpy as np

from .._optimality.model import Model
from .._optimality.schur import TimePencil
from .._parallel.slabs import chunks
from .._parallel.team import Team
from .._shifted import ShiftedFactory
from .._space.operators import Operator
from .._types import Array
from .fourier import Fourier


def nu(horizon: float, steps: int, gamma: float) -> float:
    """The largest α for which the paper proves that σ(P_α⁻¹K) lies in [3/8, 3/2]."""
    tau = horizon / steps
    bounds = (tau / 24, tau**0.5 / steps / 24**0.5, tau / steps / 192**0.5)
    return min(min(bounds) / math.sqrt(gamma), 1 / 3)


class Circulant:
    """P_α⁻¹ = R_α⁻ᵀ M₀ R_α⁻¹ on time slabs, for R_α = T₁ ⊗ M + τ T₂ ⊗ Â with α-circulant T₁, T₂.

    `mass` is M₀. `shifted` solves with M and Â = A + M₀/√γ, or A + C/√γ.
    With D = diag(α^(n/N)), R_α⁻¹ = D⁻¹ IFFT (shifted systems)⁻¹ FFT D.
    """

    def __init__(
        self,
        team: Team,
        steps: int,
        pencil: TimePencil,
        alpha: float,
        mass: Operator,
        shifted: ShiftedFactory,
    ) -> None:
        self.clock, self.fourier = team.clock, Fourier(team, steps, mass.shape[0])
        z = alpha ** (1 / steps) * np.exp(-2j * np.pi * self.fourier.frequencies / steps)
        slope, mean = (time.wrapped(alpha, steps).symbol(z) for time in (pencil.slope, pencil.mean))
        self.solver = shifted(slope, pencil.tau * mean)
        self.scale = alpha ** (np.arange(steps) / steps)
        self.between = mass.factor / (steps * self.scale) ** 2
        self.mass = None if mass.is_scalar else mass

    def __call__(self, r: Array, z: Array) -> float:
        """Collective: z = P_α⁻¹ r. Returns this rank's part of r·z."""
        self.fourier.forward(r, self.scale)  # step (a)
        self._solve_shifted(conjugate=False)  # step (b)
        self.fourier.reweigh(self.between)  # step (c), and step (a) of the transpose
        self._apply_mass()
        self._solve_shifted(conjugate=True)  # step (b) of the transpose
        self.fourier.backward(z, self.scale)  # step (c) of the transpose
        return float(np.vdot(r, z))

    def _solve_shifted(self, conjugate: bool) -> None:
        with self.clock("shifted_solve"):
            self.solver.solve(self.fourier.spectrum, conjugate)

    def _apply_mass(self) -> None:
        """M₀ commutes with the FFTs. A scalar one is among the weights already."""
        spectrum = self.fourier.spectrum
        if self.mass is None:
            return
        if self.mass.diagonal is not None:
            spectrum *= self.mass.diagonal
            return
        for some in chunks(len(spectrum), 2**15 // spectrum.shape[1]):
            for part in (spectrum[some].real, spectrum[some].imag):
                part[:] = self.mass(part)


class StepperCirculant:
    """E_α⁻¹ on time slabs, for the time stepper E with an α-circulant shift.

    `shifted` solves with M and A, and `transposed` with M and Aᵀ, unless that is the same.
    """

    def __init__(
        self,
        team: Team,
        model: Model,
        alpha: float,
        shifted: ShiftedFactory,
        transposed: ShiftedFactory | None,
    ) -> None:
        steps = model.steps
        self.clock, self.fourier = team.clock, Fourier(team, steps, model.space.unknowns)
        z = alpha ** (1 / steps) * np.exp(-2j * np.pi * self.fourier.frequencies / steps)
        shifts = 1 - z, model.tau * model.mean.symbol(z)
        self.ahead = shifted(*shifts)
        self.back = transposed(*shifts) if transposed else self.ahead
        self.scale = alpha ** (np.arange(steps) / steps)

    def __call__(self, rows: Array, backward: bool) -> None:
        """Collective, in place. `backward` solves with the transpose."""
        scale, solver = (1 / self.scale, self.back) if backward else (self.scale, self.ahead)
        self.fourier.forward(rows, scale)  # step (a)
        with self.clock("shifted_solve"):
            solver.solve(self.fourier.spectrum, backward)  # step (b)
        self.fourier.backward(rows, 1 / (len(scale) * scale))  # step (c)
