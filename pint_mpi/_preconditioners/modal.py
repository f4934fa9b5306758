"""Solves for sine modes whose time steps are all on this rank. A column is a mode."""

import numpy as np

from .. import _kernels as kernels
from .._optimality.model import Model
from .._optimality.schur import TimePencil
from .._types import Array


def _volume(model: Model) -> float:
    """M M₀⁻¹ M."""
    return model.space.mass.factor**2 / model.space.plain_mass.factor


class ModalCirculant:
    """The P_α⁻¹ of `Circulant`, or for α = 0 the P⁻¹ of `Sequential`, where M and M₀ are scalar.

    A mode's R_α is a first-order recurrence closed into a ring. Running it twice solves it exactly,
    several times faster than FFTs would, and with no scaling by α to magnify round-off.
    """

    def __init__(self, model: Model, pencil: TimePencil, alpha: float, eigenvalues: Array) -> None:
        steps, volume = model.steps, _volume(model)
        slope = pencil.slope.wrapped(alpha, steps)
        rate = pencil.tau * (eigenvalues + model.effective_gamma**-0.5)
        # R_α = M (now + before S) / (1 + feedback S), in either form.
        now = slope.now + rate * pencil.mean.now
        before = slope.before + rate * (pencil.mean.before + slope.feedback * pencil.mean.now)
        gain, ratio = 1 / (now * volume**0.5), -before / now
        wrap = alpha / (1 - alpha * ratio**steps)
        self.coefficients = np.stack([gain, ratio, gain * (slope.feedback + ratio), wrap])

    def __call__(self, r: Array, z: Array) -> float:
        """z = P_α⁻¹ r. Returns r·z."""
        product = kernels.recur(r, z, self.coefficients)
        kernels.recur(z[::-1], z[::-1], self.coefficients)
        return product


def solve_exactly(model: Model, eigenvalues: Array, right_side: Array, scratch: Array) -> None:
    """Solve the banded form's K v = right_side in place: each mode's K is tridiagonal in time."""
    volume, theta, effort = _volume(model), model.theta, model.tau**2 / model.effective_gamma
    now = 1 + model.tau * theta * eigenvalues
    before = model.tau * (1 - theta) * eigenvalues - 1
    head, tail = now**2 + effort * theta**2, before**2 + effort * (1 - theta) ** 2
    beside = now * before + effort * theta * (1 - theta)
    coefficients = volume * np.stack([head, tail, beside])
    kernels.tridiagonal(right_side, coefficients, effort * volume**2, scratch)
