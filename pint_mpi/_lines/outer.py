"""The outer steps. Without bounds they are corrections, until one is small enough.

With bounds they are Newton steps on the active set, while those settle quickly. If they do not,
an interior point method takes over until it has told the active set, and they finish from there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._kernels import update
from .._optimality.convergence import Convergence
from .._optimality.data import Data
from .._problem.options import Options
from .._running.monitor import Monitor, limit_text
from .._storage.checkpoints import Snapshot
from .._types import Array
from .accuracy import Iterate, step_error
from .active_set import ActiveSet
from .barrier import Barrier
from .corrections import Corrections
from .system import LineSystem

# The error that a solve may leave, over its own step.
REDUCTIONS = {"newton": 0.1, "predictor": 0.3, "corrector": 0.1}
CHECK_REDUCTION = 0.03  # the same, for a step that may be the last
SETTLING = 0.5  # Newton steps go on while the controls that change sides shrink by this factor
# Newton steps are tried again once the gap has fallen by the first factor and few controls are
# unsure, or else by the second.
SOME_FALL, FEW_UNSURE, LARGE_FALL = 0.02, 0.003, 1e-12


class Limit(Exception):
    """The user's limit on iterations or steps is reached. Every rank raises it alike."""


@dataclass
class Course:
    """The run's numbers, which a checkpoint keeps beside its vectors."""

    residuals: list[float] = field(default_factory=lambda: [1.0])
    stage: str = "newton"  # one of REDUCTIONS, or "done"
    steps: int = 1
    step_began: int = 0  # the iteration at which this step began
    is_settled: bool = True  # the last step left the active set alone
    moved: list[float] = field(default_factory=list)  # by each Newton step in a row
    first_gap: float = 0.0
    gap: float = 0.0  # relative to the first
    tried_at: float = 1.0  # the gap at which Newton steps were last tried

    @property
    def settles_slowly(self) -> bool:
        if len(self.moved) < 3:
            return False
        earlier, previous, last = self.moved[-3:]
        return last > SETTLING * previous and last > SETTLING**2 * earlier


class Outer:
    """One solve, whose iterate is `x`. Every method is collective.

    `active` is None without bounds. While Newton steps try the interior point method's guess,
    `kept` is that method's own x.
    """

    def __init__(
        self,
        lines: LineSystem,
        corrections: Corrections,
        data: Data,
        options: Options,
        monitor: Monitor,
        save: Callable[["Outer"], Snapshot],
    ) -> None:
        self.save = save
        self.lines, self.corrections, self.data = lines, corrections, data
        self.options, self.monitor, self.model = options, monitor, lines.model
        self.course, self.rule = Course(), Convergence(options.tolerance)
        self.b, self.x = lines.right_side(data), lines.fine.vector()
        self.x[lines.own, 0, : lines.steps] = data.fields.initial[0, lines.parts.own, None]
        self.barrier: Barrier | None = None
        self.kept: Array | None = None
        self.active: ActiveSet | None = None
        if lines.system.bounds is not None:
            self.active = ActiveSet(lines, *lines.system.bounds)
            self.course.is_settled = False

    def control(self) -> Array:
        """x's, at this rank's controls."""
        if self.barrier and self.course.stage in ("predictor", "corrector"):
            free = self.barrier.control
        else:
            free = self.lines.adjoint(self.x) / self.model.gamma
        return self.active.clip(free) if self.active else free

    @property
    def iterations(self) -> int:
        return len(self.course.residuals) - 1

    def solve(self) -> str | None:
        """Returns why round-off forbids the tolerance, if it does."""
        course = self.course
        conclusions = {
            "newton": self._after_newton,
            "predictor": self._after_predictor,
            "corrector": self._after_corrector,
        }
        is_driven = bool(self.b[self.lines.counted].any())
        is_held = self.active is not None and self.active.excludes_zero
        if not any(self.lines.team.max(is_driven, is_held)):
            course.stage, course.residuals = "done", [0.0]
            self.x.fill(0)
        while course.stage != "done":
            self._correct()
            step = self._step_name
            failure = conclusions[course.stage]()
            if course.stage != "corrector":  # which starts from the predictor's step
                self.corrections.step.fill(0)
            is_last = course.stage == "done" or failure is not None
            self.monitor.tick(self.iterations, course.residuals[-1], self.snapshot, is_last, step)
            if failure:
                return failure
        return None

    @property
    def _step_name(self) -> str:
        kind = "active set" if self.course.stage == "newton" else "interior point"
        return f"step {self.course.steps} ({kind})" if self.active else ""

    def _correct(self) -> None:
        """Solve this step's linear system, or go on with that."""
        lines, course, corrections = self.lines, self.course, self.corrections
        if course.steps > self.options.max_newton_steps:
            course.steps -= 1
            self._give_up("max_newton_steps")
        self._check_iterations()
        np.add(self.x, corrections.step, out=corrections.estimate)
        lines.residual(corrections.estimate, self.b, self._linearise(), corrections.residual)
        sizes = lines.sizes(self.x)
        is_close = course.stage == "newton" and course.is_settled

        def note(error: Array, step: Array) -> None:
            scale = np.maximum(sizes, step)
            relative = np.max(error / np.where(error > 0, np.maximum(scale, error), 1))
            course.residuals.append(max(float(relative), course.gap * (course.stage != "newton")))

        def tick(error: Array, step: Array) -> None:
            note(error, step)
            self.monitor.tick(
                self.iterations, course.residuals[-1], self.snapshot, False, self._step_name
            )
            self._check_iterations()

        if is_close:
            corrections.solve(CHECK_REDUCTION, self.options.tolerance, sizes, tick)
        else:
            corrections.solve(REDUCTIONS[course.stage], None, sizes, tick)
        note(*corrections.sizes)

    def _check_iterations(self) -> None:
        if self.iterations - self.course.step_began >= self.options.max_iterations:
            self._give_up("max_iterations")

    def _give_up(self, limit: str) -> None:
        raise Limit(limit_text(self.course.residuals[-1], self.options, limit))

    def _linearise(self) -> Array | None:
        """Set the control's gain, and return its offset."""
        if self.active is None:
            return None
        if self.course.stage == "newton":
            self.lines.set_gain((self.active.sides == 0) / self.model.gamma)
            return self.active.held(0.0)
        assert self.barrier
        gain, offset = self.barrier.linearised()
        if self.course.stage == "predictor" or self.iterations == self.monitor.resumed_from:
            self.lines.set_gain(gain)
        return offset

    def _next_step(self, stage: str) -> None:
        course = self.course
        course.stage, course.steps, course.step_began = stage, course.steps + 1, self.iterations

    def _after_newton(self) -> str | None:
        lines, course, step = self.lines, self.course, self.corrections.step
        self.x += step
        free, moved = lines.adjoint(self.x) / self.model.gamma, 0.0
        control, change = free, abs(lines.adjoint(step)) / self.model.gamma
        if active := self.active:
            control, sides = active.clip(free), active.sides_of(free)
            change *= active.sides == 0
            change += abs(control - active.held(free))
            (moved,) = lines.team.sum((sides != active.sides).sum())
            active.sides = sides
        solution = Iterate(self.x, control)
        error = step_error(lines, self.data, solution, Iterate(step, change), self.rule.accepted)
        if min(error) <= self.rule.accepted:  # round-off alone may pick the sides
            moved = 0
        if not moved:
            self.rule.note(error)
        if course.is_settled and self.rule.is_met(error):
            course.stage = "done"
        elif self.rule.has_stalled and not self.rule.is_met(error):
            return self.rule.round_off(error, self.model)
        course.is_settled = not moved
        if moved and course.stage != "done":
            course.moved.append(moved)
            if course.settles_slowly:
                self._go_inside(control)
            else:
                self._next_step("newton")
        return None

    def _go_inside(self, control: Array) -> None:
        lines, course = self.lines, self.course
        if self.barrier is None:
            squares = np.sum(lines.masses * control**2)
            squares, mass = lines.team.sum(squares, lines.masses.sum() * lines.steps)
            self.barrier = self.new_barrier()
            self.barrier.start(lines.adjoint(self.x), math.sqrt(squares / mass) or 1.0)
        else:
            assert self.kept is not None
            self.x[:], self.kept = self.kept, None
        course.moved, self.rule = [], Convergence(self.options.tolerance)
        self._next_step("predictor")

    def new_barrier(self) -> Barrier:
        assert self.active
        lines, active = self.lines, self.active
        return Barrier(lines.team, self.model.gamma, lines.masses, active.lower, active.upper)

    def _new_adjoint(self) -> Array:
        return self.lines.adjoint(self.x) + self.lines.adjoint(self.corrections.step)

    def _after_predictor(self) -> None:
        assert self.barrier
        course, gap = self.course, self.barrier.predict(self._new_adjoint())
        course.first_gap = course.first_gap or gap
        course.stage, course.gap = "corrector", min(gap / course.first_gap, 1) if gap else 0.0

    def _after_corrector(self) -> None:
        assert self.barrier and self.active
        course, active = self.course, self.active
        length, unsure = self.barrier.advance(self._new_adjoint(), active.sides)
        update(self.x.ravel(), 1, self.corrections.step.ravel(), length)
        if course.gap > course.tried_at * (SOME_FALL if unsure <= FEW_UNSURE else LARGE_FALL):
            self._next_step("predictor")
            return
        active.sides[active.lower == active.upper] = -1
        self.kept, course.tried_at, course.is_settled = self.x.copy(), course.gap, False
        self._next_step("newton")

    def snapshot(self) -> Snapshot:
        return self.save(self)
