"""Solves with the time stepper E = B₁ ⊗ M + τ B_θ ⊗ A, or with its transpose."""

import math
import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from .._krylov import Breakdown, checked_root
from .._krylov.gcr import gcr
from .._optimality.kronecker import DIFFERENCE, IDENTITY, Term
from .._optimality.on_parts import sum_on_parts
from .._optimality.stepper import Stepper
from .._optimality.system import OptimalitySystem
from .._plan import Plan
from .._planning import spatial
from .._preconditioners.circulant import StepperCirculant
from .._running.monitor import Monitor
from .._shifted.exact import by_factors
from .._types import Array

VECTORS = 4  # GCR's, beside the solution
FAST = 0.3  # a rate of convergence that the preconditioner would reach without GCR too
SLOWEST_HALVING = 15  # iterations; one that is slower has stalled
ROUND_OFF = 10 * sys.float_info.epsilon  # of a residual, in the state's units, over the state
MOST_GROWTH = 1e3
MOST_NOISE = 1e-5  # an error beyond this, with no residual, shows a circulant that is singular
LEAST_RANGE = 1e-3  # of the state's size

Tick = Callable[[float], None]  # is told the relative error after each iteration


def _squares(rows: Array) -> float:
    return float(np.vdot(rows, rows))


class Forward:
    """Iterates with the α-circulant of E, by steps (a), (b) and (c).

    Where that stalls, or the state grows a thousandfold, it changes over to stepping from rank to
    rank, provided that one real factorisation fits the `spare` bytes.
    """

    def __init__(self, system: OptimalitySystem, plan: Plan, limit: int, spare: float) -> None:
        self.model, self.timeline, self.team = system.model, system.timeline, system.timeline.team
        self.limit, self.spare = limit, spare
        model, space = self.model, self.model.space
        self.division = division = system.division
        own = division.parts.own
        self.masses = space.mass.main_diagonal()[own]
        self.diagonal = self.masses + model.tau * abs(space.stiffness.main_diagonal()[own])
        self.hand_back: Callable[[], object] = tuple  # brings a solve's x up to date
        self.residuals = {}
        for backward, stiffness in ((False, space.stiffness), (True, model.adjoint_stiffness)):
            terms = [Term(DIFFERENCE, space.mass, -1), Term(model.mean, stiffness, -model.tau)]
            terms.append(Term(IDENTITY, model.identity))
            self.residuals[backward] = sum_on_parts(division, model.steps, terms, backward)
        self.understatement = 1.0  # of an error by the preconditioned residual, at most
        self.reached = 1.0  # the relative error that the last solve has proved to have
        self.spent = 0  # the last solve's iterations
        self.precondition: Callable[[Array, bool], None]
        self.is_stepping = plan.alpha is None
        if plan.alpha is None:
            self.precondition = self._stepper()
        else:
            shifted = spatial.stepper_factories(model, plan.spatial_solver, division.parts)
            self.precondition = StepperCirculant(division, model, plan.alpha, *shifted)

    def _stepper(self) -> Callable[[Array, bool], None]:
        model, mass = self.model, self.model.space.mass

        def stepper(stiffness: object) -> Stepper:
            factors = partial(by_factors, mass.sparse, stiffness, model.ordering)
            return Stepper(self.timeline, mass, factors, model.tau, model.theta)

        ahead = stepper(model.space.stiffness.sparse)
        back = ahead if model.space.symmetric else stepper(model.adjoint_stiffness.sparse)

        def solve(slab: Array, backward: bool) -> None:
            rows = self.division.to_rows(slab, model.steps)
            (back if backward else ahead).solve(rows, backward)
            slab[:] = self.division.to_parts(rows, model.steps)

        return solve

    def solve(
        self,
        x: Array,
        load: Array,
        accuracy: float,
        monitor: Monitor,
        tick: Tick,
        backward: bool = False,
    ) -> Array:
        """Collective: improve x in place towards E x = load, or Eᵀ x = load if `backward`.

        It ends at that `accuracy`, relative to x's variation, or at round-off. It returns an
        estimate of the error that is left, and raises `Breakdown` if it cannot get there.
        """
        division, steps = self.division, self.model.steps
        on_part, load = division.to_parts(x, steps), division.to_parts(load, steps)
        self.hand_back = partial(division.to_rows, on_part, steps, out=x)
        try:
            error = self._solve(on_part, load, accuracy, monitor, tick, backward)
        except Breakdown:
            self.hand_back()
            raise
        self.hand_back()
        self.hand_back = tuple
        del on_part, load
        return division.to_rows(error, steps)

    def _solve(
        self, x: Array, load: Array, accuracy: float, monitor: Monitor, tick: Tick, backward: bool
    ) -> Array:
        """From here on, a rank has some steps of its part of space."""
        last, self.spent = math.inf, 0
        while True:
            error = np.empty(x.shape)
            with self.team.clock("operator"):
                squares = self.residuals[backward](x, x, load, out=error, weights=1 / self.diagonal)
            self.precondition(error, backward)
            norms = self.team.sum(squares, _squares(error), _squares(x))
            residual, norm, size = map(checked_root, norms)
            # The circulant is blind to a mode that grows, so the residual must be small too.
            worst = max(norm * self.understatement, residual / 4)
            is_round_off = residual <= ROUND_OFF * size and (worst > last / 2 or not self.spent)
            is_round_off &= self.is_stepping or worst <= MOST_NOISE * size
            variation = self._variation(x)
            self.reached = worst / variation if variation else worst
            is_done = worst <= accuracy * variation or is_round_off
            if is_done and (self.is_stepping or not self._has_grown(x, load)):
                error *= self.understatement
                return error
            if is_done or worst > last / 2:
                self._change_over(monitor)
                x[:], last = 0, math.inf  # its round-off would grow with the state
                continue
            last = worst
            self._iterate(x, error, norm, accuracy, monitor, tick, backward)

    def _has_grown(self, x: Array, load: Array) -> bool:
        """Whether x is far larger than the load could make it without growth. Its late steps then
        hide an early residual, which grows as much."""
        supplies = np.einsum("ij,ij,j->i", load, load, 1 / self.masses)
        sizes = np.einsum("ij,ij,j->i", x, x, self.masses)
        supplies, sizes = np.sqrt(self.division.parts.total(np.stack([supplies, sizes])))
        (supplied,) = self.division.time_team.sum(supplies.sum())
        (reached,) = self.team.max(sizes.max(initial=0))
        return supplied > 0 and reached > MOST_GROWTH * supplied

    def _variation(self, x: Array) -> float:
        """x's norm about its mean, so that the zero of the scale does not matter."""
        total, squares = self.team.sum(x.sum(), _squares(x))
        about_mean = squares - total * total / (self.model.steps * self.model.space.unknowns)
        return math.sqrt(max(about_mean, LEAST_RANGE**2 * squares))

    def _iterate(
        self,
        x: Array,
        error: Array,
        first: float,
        accuracy: float,
        monitor: Monitor,
        tick: Tick,
        backward: bool,
    ) -> None:
        """GCR, preconditioned on the left, until it has the accuracy or stalls."""

        def apply(vector: Array) -> Array:
            image = np.empty(x.shape)
            with self.team.clock("operator"):
                self.residuals[backward](vector, vector, None, out=image)
            self.precondition(image, backward)
            return np.negative(image, out=image)

        norms = [first]
        for norm in gcr(apply, monitor.reduce, x, error):
            norms.append(norm)
            self.spent += 1
            variation = self._variation(x) or first
            tick(norm / variation)
            rate = min((norm / first) ** (1 / (len(norms) - 1)), 0.99)
            self.understatement = max(self.understatement, 1 / (1 - rate))
            # The residual itself is a last correction, which costs nothing.
            left = norm * max(rate, norm / norms[-2]) if rate < FAST else norm
            if left * self.understatement <= max(accuracy, ROUND_OFF) * variation / 2:
                if rate < FAST:
                    x += error
                return
            if self.spent >= self.limit:
                raise Breakdown(
                    f"a forward solve's error is {norm / variation:.2e} at "
                    f"max_iterations = {self.limit}"
                )
            if len(norms) > SLOWEST_HALVING and norm > norms[-1 - SLOWEST_HALVING] / 2:
                return

    def _change_over(self, monitor: Monitor) -> None:
        if self.is_stepping:
            raise Breakdown(
                "the equation of a step is singular in floating point; if the state grows, use "
                "more steps"
            )
        stalls = "the state grows, or the spatial solver stalls"
        with self.team.agreed():
            if 2 * self.model.ordering.real_bytes() > self.spare:
                raise Breakdown(f"{stalls}, and stepping with lu needs more memory")
            self.precondition = self._stepper()
        self.is_stepping, self.understatement = True, 1.0
        monitor.warn(
            f"{stalls}, so the solver goes on step by step with lu, which is not parallel in time"
        )
