"""The nearest point of a polyhedron, by Goldfarb and Idnani's dual method.

Unlike the libraries' methods, it both starts from a guess of the active set and works with
orthogonal factors, which constraints that nearly depend on each other need.
"""

import sys

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._types import Array

NOISE = 20 * sys.float_info.epsilon  # of a product of unit vectors
CLEARLY_INDEPENDENT = 1e-9  # the sine of the angle between a normal and those before it
MOST_VISITS = 20  # to each constraint, on average; only round-off makes the method cycle


class Infeasible(Exception):
    """Nothing meets the constraints, as far as floating point can tell."""


class Projection:
    """The `point` nearest to `goal` with normalsᵀ point ≤ room. It takes over the normals.

    Those of the `active` constraints are q r, and goal = point + normals `weights`. If there is no
    such point, the weights prove it: normals weights = 0, and room · weights < 0.
    """

    def __init__(self, goal: Array, normals: Array, room: Array, guess: Array) -> None:
        lengths = np.sqrt(np.einsum("ij,ij->j", normals, normals))
        lengths[lengths == 0] = 1
        normals /= lengths
        self.goal, self.normals, self.room = goal, normals, room / lengths
        self.floor = 1e3 * NOISE**2 * norm(goal)  # what two orthogonalisations leave of it
        self.weights = np.zeros(len(room))
        self.columns = np.empty((len(goal), min(normals.shape)), order="F")  # q comes first
        self._start(np.flatnonzero(guess))
        self.is_feasible = self._meet_all()
        self.weights /= lengths

    @property
    def q(self) -> Array:
        return self.columns[:, : len(self.active)]

    def _solve(self, right: Array, trans: str = "N") -> Array:
        return la.solve_triangular(self.r, right, trans, check_finite=False)

    def _split(self, vector: Array) -> tuple[Array, Array]:
        """Its coordinates in q, and the rest of it."""
        inside = vector @ self.q
        rest = vector - self.q @ inside
        again = rest @ self.q
        return inside + again, rest - self.q @ again

    def _start(self, guess: Array) -> None:
        """From as many of those constraints as are independent and have positive multipliers."""
        q, r, order = la.qr(self.normals[:, guess], True, mode="economic", pivoting=True)
        rank = np.count_nonzero(abs(r.diagonal()) > CLEARLY_INDEPENDENT)
        self.active, self.r = guess[order[:rank]], np.asfortranarray(r[:rank, :rank])
        self.q[:] = q[:, :rank]
        del q, r
        self._settle()
        while (self.weights < 0).any():
            self._drop(int(self.weights[self.active].argmin()))
            self._settle()

    def _settle(self) -> None:
        """The point and the multipliers that belong to the active set."""
        inside, rest = self._split(self.goal)
        held = self._solve(self.room[self.active], "T")
        self.point = self.q @ held
        if norm(rest) > self.floor:
            self.point += rest
        self.weights[self.active] = self._solve(inside - held)

    def _meet_all(self) -> bool:
        is_met = np.zeros(len(self.room), bool)  # as well as round-off can tell, at this point
        for _ in range(MOST_VISITS * len(self.room) + 1):
            excess = self.point @ self.normals - self.room
            excess[self.active] = excess[is_met] = 0
            noise = NOISE * norm(self.point) + self.floor
            if not excess.max(initial=0) > noise:
                return True
            new = int(excess.argmax())
            inside, rest = self._split(self.normals[:, new])
            shift = self._solve(inside)
            if norm(rest) < CLEARLY_INDEPENDENT and excess[new] < noise * (1 + abs(shift).sum()):
                is_met[new] = True
            elif self._meet(new, excess[new], inside, rest):
                is_met[:] = False
            else:
                return False
        raise Infeasible

    def _meet(self, new: int, excess: float, inside: Array, rest: Array) -> bool:
        """Raise its multiplier until it is met, and drop those whose multipliers reach 0."""
        while True:
            shift, sine = self._solve(inside), norm(rest)
            noise = NOISE * (1 + abs(shift).sum())
            full = excess / sine**2 if sine > min(noise, CLEARLY_INDEPENDENT) else np.inf
            lengths, falling = np.r_[np.full(len(shift), np.inf), full], shift > NOISE
            lengths[:-1][falling] = (
                np.maximum(self.weights[self.active], 0)[falling] / shift[falling]
            )
            first = int(lengths.argmin())
            if lengths[first] == np.inf:
                self.weights[:] = 0
                self.weights[self.active], self.weights[new] = np.maximum(-shift, 0), 1
                return False
            if first == len(shift):
                break
            self.weights[self.active] -= lengths[first] * shift
            excess *= 1 - lengths[first] / full
            self._drop(first)
            inside, rest = self._split(self.normals[:, new])
        r = np.zeros((first + 1, first + 1), order="F")
        r[:-1, :-1], r[:, -1] = self.r, np.r_[inside, sine]
        self.active, self.r, self.columns[:, first] = np.r_[self.active, new], r, rest / sine
        self._settle()
        return True

    def _drop(self, place: int) -> None:
        q, r = la.qr_delete(self.q, self.r, place, 1, "col", overwrite_qr=True, check_finite=False)
        self.weights[self.active[place]] = 0
        self.active = np.delete(self.active, place)
        self.r = np.asfortranarray(r[: len(self.active)])
        if not np.may_share_memory(q, self.columns):
            self.q[:] = q[:, : len(self.active)]
