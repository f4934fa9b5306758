"""A dense convex quadratic programme: PIQP finds the active set, on which it is solved exactly."""

import sys
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import nnls

from .._types import Array, Sparse

EPSILON = sys.float_info.epsilon
SIGNS = np.array([-1.0, 1.0])  # of the lower and the upper side


class Infeasible(Exception):
    """No step meets the constraints, as far as floating point can tell."""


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
            self.active = self._interior_point(gradient, matrix[self.size :], room)
        active = np.pad(self.active, ((0, 0), (0, room.shape[1] - self.active.shape[1])))
        step, multipliers, self.active = self._finish(gradient, matrix, room, active)
        sides = SIGNS @ self.active[:, : self.size]
        multipliers, energy = (multipliers / lengths)[self.size :], step @ self.hessian @ step
        gain = -gradient @ step - energy / 2
        return Step(self.scale * step, sides, multipliers, gain, energy, self.understatement)

    def _interior_point(self, gradient: Array, rows: Sparse, room: Array) -> Array:
        """The constraints that PIQP finds active. It may fail, which only costs time."""
        size = self.size
        unit = np.abs(np.clip(-gradient, -room[0, :size], room[1, :size])).max()
        if np.isinf(room).all() or not unit:
            return np.zeros(room.shape, bool)
        import piqp

        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_rel = 1e-12
        solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = 1e-14
        solver.settings.max_iter = 40
        low, high = -room[0] / unit, room[1] / unit
        arguments = {"x_l": low[:size], "x_u": high[:size]}
        if rows.shape[0]:
            arguments |= {"G": rows.toarray("F"), "h_l": low[size:], "h_u": high[size:]}
        solver.setup(self.hessian.T, gradient / unit, **arguments)
        solver.solve()
        found = solver.result
        multipliers = np.stack([np.r_[found.z_bl, found.z_l], np.r_[found.z_bu, found.z_u]])
        slacks = room / unit - SIGNS[:, None] * np.r_[found.x, rows @ found.x]
        return (multipliers > slacks) & (multipliers > multipliers[::-1])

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
        while True:
            step = np.where(held, SIGNS[:, None] * room[:, :size], 0).sum(axis=0)
            free = ~(held[0] | held[1])
            sides, constraints = np.nonzero(is_open)
            rows = sp.diags_array(SIGNS[sides]) @ matrix[constraints] if len(sides) else matrix[:0]
            weights, is_feasible = self._minimise(step, free, gradient, rows, room[is_open])
            pull = rows.T @ weights
            broken = np.zeros(room.shape, bool)
            if is_feasible:
                pull += self.hessian @ step + gradient
                broken = (SIGNS[:, None] * (matrix @ step) > room) & ~is_open
                broken[:, :size] &= free
            wrong = held & (SIGNS[:, None] * pull > 0) & ~is_pinned
            if not wrong.any() and not is_feasible:
                raise Infeasible
            if not wrong.any() and not broken.any():
                break
            held &= ~wrong
            is_open |= broken
            is_open[:, :size] |= wrong
        multipliers = np.zeros(room.shape)
        multipliers[is_open] = weights
        active = multipliers > 0
        active[:, :size] |= held
        return step, SIGNS @ multipliers, active

    def _minimise(
        self, step: Array, free: Array, gradient: Array, rows: Sparse, room: Array
    ) -> tuple[Array, bool]:
        """Fill in the `free` entries of the best step with rows step ≤ room.

        It returns the multipliers; or, if there is no such step, the weights that prove it.
        """
        lower = self._factor(free)

        def solve(right: Array, trans: str = "N") -> Array:
            if not len(right):
                return right
            return la.solve_triangular(lower, right, trans, lower=True, check_finite=False)

        slope, normals = (
            solve((gradient + self.hessian @ step)[free]),
            solve(rows.toarray().T[free]),
        )
        weights, is_feasible = _least_distance(normals, room - rows @ step + slope @ normals)
        step[free] = -solve(slope + normals @ weights, "T")
        met = weights > 0
        for _ in range(2 if is_feasible and met.any() else 0):  # that sum may have cancelled
            shortfall = (room - rows @ step)[met]
            lengths = la.norm(normals[:, met], axis=0)
            step[free] += solve(
                la.lstsq((normals[:, met] / lengths).T, shortfall / lengths)[0], "T"
            )
        return weights, is_feasible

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


def _least_distance(normals: Array, room: Array) -> tuple[Array, bool]:
    """The multipliers λ of the shortest z = −normals λ with normalsᵀ z ≤ room, and True; or weights
    that prove that there is none, and False. This is Lawson and Hanson's reduction to NNLS, which
    copes with constraints that depend on each other."""
    if (room >= 0).all():
        return np.zeros(len(room)), True
    lengths = la.norm(normals, axis=0)
    hopeless = (lengths == 0) & (room < 0)
    if hopeless.any():
        return hopeless.astype(float), False
    lengths[lengths == 0] = 1
    distances, goal = room / lengths, np.r_[np.zeros(len(normals)), 1]
    unit = -distances.min()
    for _ in range(2):  # again if need be, once z's size is known
        matrix = -np.vstack([normals / lengths, distances / unit])
        try:
            weights, _ = nnls(matrix, goal, maxiter=30 * len(room))
        except RuntimeError:  # it has cycled on round-off
            raise Infeasible from None
        residual = la.norm(matrix @ weights - goal)
        if residual <= 100 * EPSILON * weights.sum():
            return weights / lengths, False
        multipliers = unit * weights / lengths / residual**2
        if residual > 0.1:
            break
        unit /= residual
    return multipliers, True
