"""The α-circulant preconditioner, for the Schur complement's two forms and for the time stepper."""

import math

import numpy as np

from .._kernels import LANES
from .._optimality.model import Model
from .._optimality.schur import TimePencil
from .._parallel.division import Division
from .._parallel.parts import Parts
from .._parallel.slabs import chunks
from .._shifted import ShiftedFactory
from .._space.divided import Divided
from .._space.operators import Operator
from .._types import Array
from .fourier import Fourier


def nu(horizon: float, steps: int, gamma: float) -> float:
    """The largest α for which the paper proves that σ(P_α⁻¹K) lies in [3/8, 3/2]."""
    tau = horizon / steps
    bounds = (tau / 24, tau**0.5 / steps / 24**0.5, tau / steps / 192**0.5)
    return min(min(bounds) / math.sqrt(gamma), 1 / 3)


def _fourier(division: Division, steps: int) -> Fourier:
    return Fourier(division.time_team, steps, len(division.parts.own))


class Circulant:
    """P_α⁻¹ = R_α⁻ᵀ M₀ R_α⁻¹ on the parts, for R_α = T₁ ⊗ M + τ T₂ ⊗ Â with α-circulant T₁, T₂.

    `mass` is M₀. `shifted` solves with M and Â = A + M₀/√γ, or A + C/√γ.
    With D = diag(α^(n/N)), R_α⁻¹ = D⁻¹ IFFT (shifted systems)⁻¹ FFT D.
    """

    def __init__(
        self,
        division: Division,
        steps: int,
        pencil: TimePencil,
        alpha: float,
        mass: Operator,
        shifted: ShiftedFactory,
    ) -> None:
        self.clock, self.fourier = division.team.clock, _fourier(division, steps)
        z = alpha ** (1 / steps) * np.exp(-2j * np.pi * self.fourier.frequencies / steps)
        slope, mean = (time.wrapped(alpha, steps).symbol(z) for time in (pencil.slope, pencil.mean))
        self.solver = shifted(slope, pencil.tau * mean)
        self.scale = alpha ** (np.arange(steps) / steps)
        self.between = mass.factor / (steps * self.scale) ** 2
        self.times_mass = None if mass.is_scalar else SpectralProduct(mass, division.parts)

    def __call__(self, r: Array, z: Array) -> float:
        """Collective: z = P_α⁻¹ r. Returns this rank's part of r·z."""
        self.fourier.forward(r, self.scale)  # step (a)
        self._solve_shifted(conjugate=False)  # step (b)
        squares = self.fourier.reweigh(self.between)  # step (c), and step (a) of the transpose
        if self.times_mass:  # M₀ commutes with the FFTs. A scalar one is among the weights.
            self.times_mass(self.fourier.spectrum)
        self._solve_shifted(conjugate=True)  # step (b) of the transpose
        self.fourier.backward(z, self.scale)  # step (c) of the transpose
        return float(np.vdot(r, z)) if self.times_mass else squares  # which is |R_α⁻¹r|² in M₀

    def _solve_shifted(self, conjugate: bool) -> None:
        with self.clock("shifted_solve"):
            self.solver.solve(self.fourier.spectrum, conjugate)


class SpectralProduct:
    """Multiplies each frequency's row, on this rank's part, by a matrix. Collective."""

    def __init__(self, matrix: Operator, parts: Parts) -> None:
        self.diagonal = None if matrix.diagonal is None else matrix.diagonal[parts.own]
        self.product = matrix.on_part if isinstance(matrix, Divided) else matrix

    def __call__(self, spectrum: Array) -> None:
        if self.diagonal is not None:
            spectrum *= self.diagonal
            return
        for some in chunks(len(spectrum), LANES):
            block = spectrum[some]
            block.real, block.imag = self.product(block.real), self.product(block.imag)


class StepperCirculant:
    """E_α⁻¹ on the parts, for the time stepper E with an α-circulant shift.

    `shifted` solves with M and A, and `transposed` with M and Aᵀ, unless that is the same.
    """

    def __init__(
        self,
        division: Division,
        model: Model,
        alpha: float,
        shifted: ShiftedFactory,
        transposed: ShiftedFactory | None,
    ) -> None:
        steps = model.steps
        self.clock, self.fourier = division.team.clock, _fourier(division, steps)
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
