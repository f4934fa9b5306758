"""The arithmetic of Mehrotra's interior point method, for a rank's controls.

Per unit mass, with slacks s and multipliers z for the lower and the upper bound:

    γ u − q − z_l + z_u = 0,      s_l = u − lower,   s_u = upper − u,      s z = μ

Newton's step makes the new control an offset plus q/(γ + z_l/s_l + z_u/s_u). A bound that is
absent, or equal to the other, has s = ∞ and z = 0.
"""

from collections.abc import Iterator

import numpy as np

from .._kernels import CACHE_BYTES
from .._parallel.slabs import chunks
from .._parallel.team import Team
from .._types import Array

SIGNS = np.array([1.0, -1.0])[:, None, None]  # of the slacks' changes with u
TO_THE_BOUNDARY = 0.995
FIRST_GAP = 30  # over its estimate, since too small a one makes for many short steps
DEGENERATE = 10  # a z/s within this factor of γ leaves either guess about as good


class Barrier:
    """Arrays have a line for each control. `start`, `predict` and `advance` are collective.

    `state` holds the slacks, the multipliers, u, and the predictor's change of u.
    """

    def __init__(self, team: Team, gamma: float, masses: Array, lower: Array, upper: Array) -> None:
        self.team, self.gamma, self.masses = team, gamma, masses
        self.lower, self.upper = lower, upper
        self.state = np.zeros((6, *lower.shape))
        self.slacks, self.multipliers = self.state[:2], self.state[2:4]
        self.control, self.predicted = self.state[4:]
        self.chunks = chunks(len(lower), CACHE_BYTES // (32 * lower.shape[1]))
        self.target: float | None = None  # the corrector's μ, or None for the predictor

    def start(self, q: Array, reach: float) -> None:
        """From an adjoint of about the right size, and a control's usual size."""
        gap = 0.0
        for some in self.chunks:
            lower, upper = self.lower[some], self.upper[some]
            margin = np.minimum(reach, 0.5 * (upper - lower))
            self.control[some] = u = np.clip(q[some] / self.gamma, lower + margin, upper - margin)
            self.slacks[:, some] = np.where(margin > 0, [u - lower, upper - u], np.inf)
            gap += np.sum(self.masses[some] * margin * abs(q[some] - self.gamma * u))
        gap, mass = self.team.sum(gap, self.masses.sum() * q.shape[1])
        np.divide(
            FIRST_GAP * gap / mass or self.gamma * reach**2, self.slacks, out=self.multipliers
        )

    def _pull(self, some: slice) -> Array:
        """What each s z is to become, over s."""
        s, z = self.slacks[:, some], self.multipliers[:, some]
        if self.target is None:
            return np.zeros(s.shape)
        ratio = SIGNS * self.predicted[some] / s
        return self.target / s + z * ratio * (1 + ratio)

    def _linearised(self, some: slice, pull: Array) -> tuple[Array, Array]:
        lower, upper = self.multipliers[:, some] / self.slacks[:, some]
        gain = (self.lower[some] < self.upper[some]) / (self.gamma + lower + upper)
        u = self.control[some]
        return gain, u + gain * (pull[0] - pull[1] - self.gamma * u)

    def linearised(self) -> Array:
        """The gain and the offset."""
        both = np.empty((2, *self.control.shape))
        for some in self.chunks:
            both[0, some], both[1, some] = self._linearised(some, self._pull(some))
        return both

    def _steps(self, q: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """The changes of u, the slacks and the multipliers, if the adjoint becomes q."""
        for some in self.chunks:
            s, z, pull = self.slacks[:, some], self.multipliers[:, some], self._pull(some)
            gain, _ = self._linearised(some, pull)
            du = gain * (q[some] - self.gamma * self.control[some] + pull[0] - pull[1])
            ds = SIGNS * du
            yield some, du, ds, pull - z * (1 + ds / s)

    def _reach(self, some: slice, ds: Array, dz: Array) -> float:
        """The largest share by which a slack or a multiplier falls."""
        falls = np.fmin(ds / self.slacks[:, some], dz / self.multipliers[:, some])
        return -falls.min(initial=0)

    def predict(self, q: Array) -> float:
        """Set the corrector's target from the predictor's adjoint. Returns τ⁻¹ times the gap."""
        sums, fall = np.zeros(4), 0.0
        for some, du, ds, dz in self._steps(q):
            self.predicted[some], fall = du, max(fall, self._reach(some, ds, dz))
            z, masses = self.multipliers[:, some], self.masses[some]
            weights = masses * (z > 0)
            products = np.where(z > 0, self.slacks[:, some], 0) * z
            sums[:3] += weights.sum(), np.vdot(weights, products), np.vdot(weights, ds * dz)
        mass, gap, second_order = self.team.sum(*sums[:3])
        length = 1 / max(1, *self.team.max(fall))
        centring = (1 - length + length**2 * second_order / gap) ** 3 if gap else 0.0
        self.target = min(centring, 1) * gap / mass if gap else 0.0
        return gap

    def advance(self, q: Array, active: Array) -> tuple[float, float]:
        """Take the corrector's step, and guess the `active` set from where z/s grows.

        Returns the step's length, and the share of the controls for which that guess is unsure.
        """
        fall = max((self._reach(some, ds, dz) for some, _, ds, dz in self._steps(q)), default=0)
        length, unsure = TO_THE_BOUNDARY / max(TO_THE_BOUNDARY, *self.team.max(fall)), 0.0
        for some, du, ds, dz in self._steps(q):
            s, z = self.slacks[:, some], self.multipliers[:, some]
            grows = dz * s > ds * z
            self.control[some] += length * du
            s += length * ds
            z += length * dz
            is_upper = s[1] < s[0]
            stiffness = np.where(is_upper, z[1] / s[1], z[0] / s[0]) / self.gamma
            grows = np.where(is_upper, grows[1], grows[0])
            active[some] = (grows & (stiffness > 1)) * (2 * is_upper - 1)
            unsure += np.where(grows, DEGENERATE * stiffness < 1, stiffness > DEGENERATE).sum()
        self.target = None
        unsure, count = self.team.sum(unsure, active.size)
        return length, unsure / count
