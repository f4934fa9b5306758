"""A dense convex quadratic programme: PIQP finds the active set, on which it is solved exactly."""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._types import Array, Sparse
from .interior import SIGNS, likely_active
from .projection import Infeasible, Projection

EPSILON = sys.float_info.epsilon
MANY_CHANGES = 30  # of the active set, for which a fresh guess is quicker than one at a time


class Step(NamedTuple):
    """`sides` is −1 or 1 where a bound holds the step. The `multipliers` are those of the rows,
    and negative at a lower side.

    `gain` is the fall in the objective and `energy` is dᵀH d. Where round-off has blurred H, the
    true step may be longer by the factor `understatement`.
    """

    values: Array
    sides: Array
    multipliers: Array
    gain: float
    energy: float
    understatement: float


class Programme:
    """minimise ½ dᵀH d + gᵀd subject to low ≤ (d, A d) ≤ high, for one H that it takes over.

    Each solve starts from the active set of the one before, and A may gain rows in between.
    `least` is a lower bound on H's eigenvalues.
    """

    def __init__(self, hessian: Array, least: float) -> None:
        self.scale = hessian.diagonal() ** -0.5  # to a unit diagonal
        hessian *= self.scale
        hessian *= self.scale[:, None]
        self.hessian, self.least, self.size = hessian, least * self.scale.min() ** 2, len(hessian)
        self.factored: tuple[Array, Array] | None = None
        self.understatement = 1.0
        self.forget()

    def forget(self) -> None:
        """The next solve starts afresh."""
        self.active: Array | None = None  # 2 × constraints: the lower sides, then the upper

    def solve(self, gradient: Array, rows: Sparse, low: Array, high: Array) -> Step:
        gradient = self.scale * gradient
        matrix = sp.vstack([sp.eye_array(self.size), rows]) @ sp.diags_array(self.scale)
        lengths = np.sqrt(matrix.power(2).sum(axis=1))
        lengths[lengths == 0] = 1
        matrix = sp.csr_array(sp.diags_array(1 / lengths) @ matrix)
        room = np.stack([-low, high]) / lengths
        if self.active is None:
            self.active = self._first_guess(gradient, matrix, room)
        active = np.pad(self.active, ((0, 0), (0, room.shape[1] - self.active.shape[1])))
        step, multipliers, self.active = self._finish(gradient, matrix, room, active)
        sides = (SIGNS * self.active[:, : self.size]).sum(axis=0)
        multipliers, energy = (multipliers / lengths)[self.size :], step @ self.hessian @ step
        gain = -gradient @ step - energy / 2
        return Step(self.scale * step, sides, multipliers, gain, energy, self.understatement)

    def _first_guess(self, gradient: Array, matrix: Sparse, room: Array) -> Array:
        factor = self._factor(np.ones(self.size, bool))
        broken = (
            SIGNS * (matrix @ la.cho_solve((factor, True), -gradient, check_finite=False)) > room
        )
        if not broken.any():
            return broken
        del factor
        self.factored = None
        return likely_active(self.hessian, gradient, matrix[self.size :], room)

    def _guess(
        self, step: Array, free: Array, gradient: Array, matrix: Sparse, room: Array
    ) -> Array:
        """The active set, if only the `free` entries of the step may change."""
        self.factored, active = None, np.zeros(room.shape, bool)
        kept = np.r_[free, np.ones(room.shape[1] - self.size, bool)]
        active[:, kept] = likely_active(
            self.hessian[np.ix_(free, free)],
            (gradient + self.hessian @ step)[free],
            matrix[self.size :][:, free],
            (room - SIGNS * (matrix @ step))[:, kept],
        )
        return active

    def _finish(
        self, gradient: Array, matrix: Sparse, room: Array, active: Array
    ) -> tuple[Array, Array, Array]:
        """The step, the multipliers and the active set.

        Bounds that seem active are `held`, which takes their variables out. The programme in the
        rest is solved exactly under the `open` constraints. One that is broken, or held though its
        multiplier has the wrong sign, becomes open. None ever closes, so this ends.
        """
        size = self.size
        is_pinned = room[0, :size] == -room[1, :size]
        held, is_open = active[:, :size].copy(), active.copy()
        held[:, is_pinned] = [[True], [False]]
        is_open[:, :size] = False
        changes = 0
        while True:
            step = np.where(held, SIGNS * room[:, :size], 0).sum(axis=0)
            free = ~(held[0] | held[1])
            if changes > MANY_CHANGES:
                active = self._guess(step, free, gradient, matrix, room)
                is_open |= active
            sides, constraints = np.nonzero(is_open)
            rows = (
                sp.diags_array(SIGNS[sides, 0]) @ matrix[constraints] if len(sides) else matrix[:0]
            )
            found = self._minimise(step, free, gradient, rows, room[is_open], active[is_open])
            weights, is_feasible = np.maximum(found.weights, 0), found.is_feasible
            active[is_open] = np.isin(np.arange(len(sides)), found.active)
            del found
            pull = rows.T @ weights
            broken = np.zeros(room.shape, bool)
            if is_feasible:
                pull += self.hessian @ step + gradient
                broken = (SIGNS * (matrix @ step) > room) & ~is_open
                broken[:, :size] &= free
            wrong = held & (SIGNS * pull > 0) & ~is_pinned
            if not wrong.any() and not is_feasible:
                raise Infeasible
            if not wrong.any() and not broken.any():
                break
            changes = wrong.sum() + broken.sum()
            held &= ~wrong
            is_open |= broken
            is_open[:, :size] |= wrong
        multipliers = np.zeros(room.shape)
        multipliers[is_open] = weights
        active[:, :size] = held | (active & is_open)[:, :size]
        return step, multipliers[1] - multipliers[0], active

    def _minimise(
        self, step: Array, free: Array, gradient: Array, rows: Sparse, room: Array, guess: Array
    ) -> Projection:
        """Fill in the `free` entries of the best step with rows step ≤ room, if there is one."""
        solve = partial(la.solve_triangular, self._factor(free), lower=True, check_finite=False)
        slope = solve((gradient + self.hessian @ step)[free])
        normals = solve(rows[:, free].toarray().T, overwrite_b=True)
        round_off = 2 * EPSILON * (abs(room) + abs(rows) @ abs(step))
        nearest = Projection(-slope, normals, room - rows @ step + round_off, guess)
        step[free] = solve(nearest.point, "T")
        return nearest

    def _factor(self, free: Array) -> Array:
        """H's Cholesky factor on those variables, shifted as little as makes it exist."""
        if self.factored and np.array_equal(self.factored[0], free):
            return self.factored[1]
        self.factored, shift = None, 0.0
        while True:
            block = self.hessian[np.ix_(free, free)].T
            block[np.diag_indices(len(block))] += shift
            lower, failed = la.lapack.dpotrf(block, lower=True, overwrite_a=True)
            if not failed:
                break
            shift = max(10 * shift, 10 * EPSILON)
        blur = shift + 10 * EPSILON
        least = la.lapack.dpocon(lower, 1.0, uplo="L")[0] if len(lower) else 1.0
        self.understatement = 1 + blur / max(self.least, least - 2 * blur)
        self.factored = free, lower
        return lower
