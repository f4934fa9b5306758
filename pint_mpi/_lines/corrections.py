"""The inner iteration: one linear solve after another, each from a true residual."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._krylov import Reduce, checked_root
from .._krylov.indefinite import IndefiniteCg
from .._types import Array
from .damping import needs_damping
from .system import LineSystem

SLOWEST_DECADE = 10  # iterations; a cycle that takes more has stalled
CHEAP_LEVEL, COSTLY_PATIENCE = 100, 25  # nodes; the same, before a larger level is solved exactly
LAST_PATIENCE = 80  # the same, where nothing better is at hand
NOISE = 1e-12  # of a correction's largest size so far
NEGLIGIBLE = 1e-3  # of the accuracy; a check needs no smaller error, however small its step
LEAST_REDUCTION = 1e-11


class Stall(Exception):
    """The cycle does not serve the problem. Every rank raises it alike."""


@dataclass
class Pace:
    """What the iteration has shown of the cycle, which a checkpoint keeps."""

    coarsest: int
    is_damped: bool
    is_largest: bool = False  # no larger level can be solved exactly
    decade: float = 1.0  # the most iterations that a solve has needed to gain a digit
    errors: list[float] = field(default_factory=list)  # this solve's, relative to its correction
    peaks: list[float] = field(default_factory=lambda: [0.0] * 3)  # of that correction's sizes

    @property
    def understatement(self) -> float:
        """Of an error by the preconditioned residual, since the iterations go as its root."""
        return max(self.decade / 1.5, 1) ** 2


class Corrections:
    """Finds `step`, given the `residual` that its present value leaves. All is collective.

    Where the cycle stalls, and no better method `awaits`, its smoother is damped. After that, ever
    finer levels are solved exactly, while their factors fit the `spare` bytes.
    """

    def __init__(
        self, lines: LineSystem, reduce: Reduce, spare: float, awaits: Callable[[], bool]
    ) -> None:
        self.lines, self.reduce, self.spare, self.awaits = lines, reduce, spare, awaits
        self.pace = Pace(lines.cycle.coarsest, lines.cycle.is_damped)
        if needs_damping(lines.model):
            lines.cycle.damp()
            self.pace.is_damped = True
        self.is_under_way = False  # whether the direction counts
        self.step, self.residual, direction, self.estimate = (lines.fine.vector() for _ in range(4))
        self.krylov = IndefiniteCg(
            lines.apply, reduce, lines.counted, self.step, self.residual, direction
        )

    def solve(
        self,
        reduction: float,
        accuracy: float | None,
        sizes: Array,
        tick: Callable[[Array, Array], None],
    ) -> None:
        """Until the error is `reduction` times the step, and any `accuracy` times the larger of
        the step and a solution of those `sizes`. Only with that does it allow for a weak cycle.

        `tick` is told the sizes of the error and of the step after each iteration but the last,
        whose are left in `sizes`.
        """
        lines, pace = self.lines, self.pace
        if self.is_under_way:
            self.krylov.resume()
        while True:
            lines.precondition(self.residual, self.estimate)
            squares = self.reduce(*lines.squares(self.estimate), *lines.squares(self.step))
            self.sizes = error, size = np.reshape([*map(checked_root, squares)], (2, 3))
            peaks = np.maximum(pace.peaks, size)
            goal = reduction * size
            if accuracy:
                enough = accuracy * np.maximum(sizes, size)
                goal = np.clip(goal, NEGLIGIBLE * enough, enough) / pace.understatement
            goal = np.maximum(goal, np.maximum(LEAST_REDUCTION * size, NOISE * peaks))
            pace.peaks = peaks.tolist()
            pace.errors.append(
                float(np.max(error / np.where(error > 0, np.maximum(peaks, error), 1)))
            )
            if (error <= goal).all():
                self.step += self.estimate
                self._finish()
                return
            if self._has_stalled:
                self._recover()
            else:
                self.krylov.step(self.estimate)
                self.is_under_way = True
            tick(error, size)

    def _finish(self) -> None:
        pace = self.pace
        if len(pace.errors) > 3 and 0 < pace.errors[-1] < 0.1:
            pace.decade = max(pace.decade, (len(pace.errors) - 1) / -np.log10(pace.errors[-1]))
        self._restart()

    def _restart(self) -> None:
        self.pace.errors, self.pace.peaks = [], [0.0] * 3
        self.is_under_way, self.krylov.curvature = False, 0.0

    @property
    def _next_level(self) -> int:
        """The size of the next one to solve exactly, or 0."""
        cycle = self.lines.cycle
        sizes = [level.parts.size for level in cycle.levels if not level.is_exact]
        larger = [size for size in sizes if size > 2 * cycle.coarsest] or sizes[:1]
        return larger[-1] if larger else 0

    @property
    def _has_stalled(self) -> bool:
        pace, patience = self.pace, SLOWEST_DECADE
        if pace.is_largest:
            patience = LAST_PATIENCE
        elif pace.is_damped and self._next_level > CHEAP_LEVEL:
            patience = COSTLY_PATIENCE
        recent, earlier = pace.errors[-patience:], pace.errors[:-patience]
        return bool(earlier) and min(recent) > min(earlier) / 10

    def _recover(self) -> None:
        lines, pace = self.lines, self.pace
        if pace.is_largest or self.awaits():
            raise Stall
        if not pace.is_damped:
            pace.is_damped = True
            lines.cycle.damp()
        elif not self._enlarge(self._next_level):
            pace.is_largest = True
            return
        if not pace.errors[-1] < 1:  # the step may be worse than none
            lines.apply(self.step, self.estimate)
            self.residual += self.estimate
            self.step.fill(0)
        pace.decade = 1.0
        self._restart()

    def _enlarge(self, coarsest: int) -> bool:
        cycle = self.lines.make_cycle(coarsest, self.spare) if coarsest else None
        if cycle is None or cycle.coarsest < coarsest:
            return False
        self.lines.use(cycle)
        cycle.damp()
        self.pace.coarsest = coarsest
        return True

    def resume(self, pace: Pace, is_under_way: bool) -> None:
        """With the cycle that a checkpoint was made with, as far as the memory allows."""
        self.pace, self.is_under_way = pace, is_under_way
        if pace.coarsest > self.lines.cycle.coarsest:
            self._enlarge(pace.coarsest)
        if pace.is_damped:
            self.lines.cycle.damp()
