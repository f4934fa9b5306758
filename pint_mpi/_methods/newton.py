"""The iteration of `gmres`: corrections by GMRES, which are damped Newton steps under bounds."""

import math
from base64 import b64decode, b64encode
from dataclasses import asdict, dataclass, field
from functools import partial

import numpy as np

from .._krylov.gmres import Gmres, GmresState
from .._optimality.convergence import Convergence, Error, Ranges, relative_error
from .._optimality.kkt import KktSystem
from .._optimality.scaling import first_release_scale
from .._preconditioners.coupled import CoupledCirculant
from .._problem.options import Options
from .._running.monitor import Monitor, limit_text
from .._storage.checkpoints import Snapshot
from .._types import Array

FORCING = 0.1  # how far one Newton step's linear solve reduces the residual, at least
MARGIN = 2  # by which a preconditioner that is near the inverse may understate the error
CHECK_REDUCTION = 0.01  # of its own error, that a correction which checks a solution aims for
LEAST_REDUCTION = 1e-10  # that GMRES is asked for at one go


@dataclass
class History:
    """The run's numbers, which a checkpoint keeps beside its vectors."""

    residuals: list[float] = field(default_factory=list)
    first_norm: float = 0.0
    goal: float = 0.0  # the residual at which GMRES pauses for a review
    newton_steps: int = 1
    step_began: int = 0  # the iteration at which this Newton step began
    factored_at: int = 0
    shares: list[float] = field(default_factory=list)  # those in the preconditioner
    condition: float = 1.0  # of the preconditioned operator, as far as it has shown itself
    is_checking: bool = False  # the base seems right, and this correction will tell
    is_flexible: bool = False


class Newton:
    """One solve. GMRES finds a correction to `base`, and pauses now and then for a review of the
    true residual. While that follows GMRES's own, it goes on; else the sum becomes the new base.

    `control` is the last review's, before any bounds.
    """

    def __init__(
        self,
        equation: KktSystem,
        preconditioner: CoupledCirculant,
        options: Options,
        monitor: Monitor,
        restart: int,
    ) -> None:
        self.equation, self.preconditioner = equation, preconditioner
        self.options, self.monitor = options, monitor
        self.history, self.rule = History(), Convergence(options.tolerance)
        self.base = np.zeros(equation.size)
        self.control = equation.free_control(self.base)
        self.gmres = Gmres(
            lambda step: equation.derivative(self.active, step),
            partial(preconditioner, equation),
            monitor.reduce,
            lambda: equation.residual(self.base),
            restart,
        )

    @property
    def iterations(self) -> int:
        return len(self.history.residuals) - 1

    def solve(self, resumed: Snapshot | None) -> str | None:
        """Leaves the solution in `base`, and returns why it falls short if it does."""
        if resumed:
            self._restore(resumed)
        else:
            self._start()
        model = self.equation.model
        self.monitor.begin(12 * 16 * model.steps * model.space.unknowns)
        if not self.history.first_norm:
            return None
        while True:
            self._iterate()
            x, error, follows, moved = self._review()
            failure = self._limit(error, takes_newton_step=moved and not follows)
            if self.rule.is_met(error) or failure:
                self.monitor.save(self.iterations, self._snapshot)
                self.base, self.krylov = x, GmresState(np.zeros(0))
                return None if self.rule.is_met(error) else failure
            self._go_on(x, error, follows, moved)

    def _start(self) -> None:
        self._rebase(self.base)
        self.history.first_norm = self.krylov.norm
        self.history.residuals = [float(self.krylov.norm > 0)]
        wanted = self.options.tolerance if self.active is None else FORCING**2
        self.history.goal = wanted * self.krylov.norm

    def _rebase(self, x: Array) -> None:
        history = self.history
        self.krylov = GmresState(np.zeros(0))  # frees the old basis first
        self.base, self.active = x, self.equation.active(x)
        # Old factors serve until the iterations made with them have cost as much as new ones would.
        spent = self.iterations - history.factored_at
        if not history.residuals or spent >= self.preconditioner.blocks.cost:
            self.preconditioner.prepare(self.equation.shares(self.active))
            history.factored_at = max(self.iterations, 0)
        self.krylov = self.gmres.begin(flexible=history.is_flexible)

    @property
    def _is_exhausted(self) -> bool:
        return self.iterations - self.history.step_began >= self.options.max_iterations

    def _iterate(self) -> None:
        history = self.history
        while self.krylov.norm > history.goal and not self._is_exhausted:
            self.krylov = self.gmres.iterate(self.krylov)
            history.residuals.append(self.krylov.norm / history.first_norm)
            step = "" if self.active is None else f"step {history.newton_steps} (active set)"
            self.monitor.tick(self.iterations, history.residuals[-1], self._snapshot, False, step)

    def _review(self) -> tuple[Array, Error, bool, bool]:
        """The solution so far, and its error if that is known. Then whether its true residual
        follows GMRES's, and whether its active set has moved."""
        equation, history = self.equation, self.history
        step, length = self._damped_step()
        x = self.base + length * step
        # The adjoint can be far larger than γ times the control, which then cancels in the sum.
        control = equation.free_control(self.base) + length * equation.free_control(step)
        before, self.control = self.control, control
        residual = equation.residual(x)
        norm = equation.norm(residual)
        history.residuals[-1] = norm / history.first_norm
        history.condition = max(history.condition, self.krylov.condition)
        error = Error(math.inf)
        if not norm:
            error = Error(0.0)
        elif history.is_checking and self.krylov.norm <= history.goal:
            error = self._error(x, step, (control - before) / length)
            self.rule.note(error)
        elif self._has_small_residual and self.preconditioner.is_near_inverse:
            change = self.preconditioner(equation, residual)
            change *= MARGIN
            error = self._error(x, change, equation.free_control(change))
        follows = length == 1 and norm <= 2 * self.krylov.norm
        return x, error, follows, self._has_moved(x)

    def _damped_step(self) -> tuple[Array, float]:
        step = self.gmres.solution(self.krylov)
        if self.active is None or self.history.newton_steps == 1:
            return step, 1.0
        return step, self.equation.step_length(self.base, step, self.active)

    def _has_moved(self, x: Array) -> bool:
        if self.active is None:
            return False
        differs = np.any(self.equation.active(x) != self.active)
        return bool(self.equation.team.max(float(differs))[0])

    @property
    def _has_small_residual(self) -> bool:
        return self.history.residuals[-1] <= self.options.tolerance

    def _error(self, x: Array, change: Array, control_change: Array) -> Error:
        equation = self.equation
        control = equation.system.clip(self.control)
        if self.active is not None:
            control_change = control - equation.system.clip(self.control - control_change)

        _, y, p, _ = equation.parts(x)
        _, y_change, p_change, final_change = equation.parts(change)
        # A sawtooth in p that leaves its means alone changes nothing, and round-off decides it.
        p_change = equation.system.mean_adjoint(p_change, final_change)
        return relative_error(
            equation.model,
            Ranges.of(y_change, p_change, control_change, equation.team),
            Ranges.of(y, p, control, equation.team),
            equation.objective_change(change, x, control),
        )

    def _limit(self, error: Error, takes_newton_step: bool) -> str | None:
        """Why the solve cannot go on, if it cannot."""
        options, residual = self.options, self.history.residuals[-1]
        if self.rule.has_stalled:
            return self.rule.round_off(error, self.equation.model)
        if takes_newton_step and self.history.newton_steps >= options.max_newton_steps:
            return limit_text(residual, options, "max_newton_steps")
        if self._is_exhausted:
            return limit_text(residual, options, "max_iterations")
        return None

    def _go_on(self, x: Array, error: Error, follows: bool, moved: bool) -> None:
        """Set GMRES its next goal."""
        history = self.history
        meets_round_off = not follows and not moved
        seems_right = self._has_small_residual or meets_round_off
        can_estimate = self.preconditioner.is_near_inverse and not history.is_checking
        if seems_right and follows and can_estimate:
            history.goal = self.krylov.norm * max(self.rule.reduction(error), LEAST_REDUCTION)
            return
        history.is_checking = seems_right
        history.is_flexible |= meets_round_off
        if seems_right or not follows:
            if moved:
                history.newton_steps += 1
                history.step_began = self.iterations
            self._rebase(x)
        if seems_right:
            reduction = CHECK_REDUCTION / history.condition
        else:
            reduction = max(self.options.tolerance / history.residuals[-1] / 2, FORCING * moved)
        history.goal = self.krylov.norm * max(reduction, LEAST_REDUCTION)

    def _snapshot(self) -> Snapshot:
        krylov, timeline = self.krylov, self.equation.timeline
        vectors = list(map(self.equation.parts, (self.base, krylov.start, *krylov.basis)))
        finals = b"".join(v.final.astype("<f8").tobytes() for v in vectors if v.final is not None)
        self.history.shares = self.preconditioner.shares.tolist()
        notes = {
            "history": asdict(self.history),
            "stalls": [self.rule.least, self.rule.stalls],
            "qr": [krylov.columns, krylov.rotations, krylov.rotated],
            "finals": timeline.team.share(b64encode(finals).decode(), timeline.active - 1),
        }
        return Snapshot(notes, (vector.rows for vector in vectors))

    def _restore(self, snapshot: Snapshot) -> None:
        equation, notes = self.equation, snapshot.notes
        finals = np.frombuffer(b64decode(notes["finals"]), "<f8")
        width = equation.unknowns * equation.system.has_final
        self.base, start, *basis = (
            np.append(rows, finals[k * width : (k + 1) * width])
            for k, rows in enumerate(snapshot.vectors)
        )
        self.krylov = GmresState(start, basis, *notes["qr"])
        self.active, self.control = equation.active(self.base), equation.free_control(self.base)
        if "ledger" in notes:
            self._migrate(notes["ledger"])
            return
        self.history = History(**notes["history"])
        self.rule.least, self.rule.stalls = notes["stalls"]
        self.preconditioner.prepare(np.array(self.history.shares))
        if self.history.is_flexible:
            self.gmres.make_flexible(self.krylov)

    def _migrate(self, ledger: dict) -> None:
        """Format 1 scaled the rows otherwise, so only its iterate and its counts carry over."""
        equation = self.equation
        kept = ("residuals", "newton_steps", "step_began", "factored_at")
        self.history = History(**{name: ledger[name] for name in kept}, goal=math.inf)
        self.history.first_norm = equation.norm(equation.residual(np.zeros(equation.size)))
        self.preconditioner.prepare(np.array(ledger["shares"]))
        for vector in self.krylov.basis:
            equation.parts(vector).y[:] /= first_release_scale(equation.model)
            equation.scale(vector)
        step, length = self._damped_step()
        self._rebase(self.base + length * step)
