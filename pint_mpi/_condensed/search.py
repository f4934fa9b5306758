"""One solve: the responses, and then rounds that correct the schedule from its true gradient."""

from itertools import chain

import numpy as np

from .._forward.solver import LEAST_RANGE, Forward
from .._forward.trajectory import SHARPENING, Trajectory
from .._krylov import Breakdown
from .._optimality.convergence import Convergence, Error, Range, Ranges, relative_error
from .._optimality.data import Data
from .._planning.planner import Outcome
from .._running.monitor import Monitor
from .._storage.checkpoints import Snapshot
from .._types import Array
from .constraints import Constraints, Limit, unreachable_bound
from .limits import Exchange, conflict_text
from .programme import Step
from .reduction import Reduction

LEAST_ACCURACY = 1e-8  # which the Hessian needs, whatever the tolerance
MOST_SETTLINGS = 3


class Search:
    """Every method is collective. The schedule is flat, and the same on every rank.

    The first round takes its gradient from the responses. Later ones take it from the state and
    the adjoint that the schedule really has, so that their step is its error.
    """

    def __init__(
        self, reduction: Reduction, forward: Forward, data: Data, monitor: Monitor, tolerance: float
    ) -> None:
        self.reduction, self.system, self.monitor = reduction, reduction.system, monitor
        self.model, self.timeline = self.system.model, self.system.timeline
        self.team, self.tolerance = self.timeline.team, tolerance
        self.path = Trajectory(self.system, forward, data, monitor, self._snapshot)
        self.exchange, self.constraints = Exchange(reduction), Constraints(self.model)
        self.rule, self.rounds = Convergence(tolerance), 0
        self.schedule = self.constraints.clip(np.zeros(len(self.constraints.lower)))
        self.multipliers = np.zeros(0)  # of the limits
        self._start_next_solve()
        if reduction.programme:
            reduction.programme.forget()

    def run(self) -> Outcome:
        model = self.model
        self.monitor.begin(8 * (2 + model.control.size) * model.steps * model.space.unknowns)
        try:
            failure = unreachable_bound(model)
            if failure:
                self.path.improve_state(self._own(self.schedule), self._accuracy)
            else:
                self._find_responses()
                failure = self._correct()
        except Breakdown as cause:
            failure = str(cause)
        outcome = self.path.outcome(self._own(self.schedule).copy(), failure, self._force())
        outcome.newton_steps = None if model.bounds is None else max(self.rounds, 1)
        del self.path  # which refers back to this, and so would linger
        return outcome

    def _rows(self, schedule: Array) -> Array:
        return schedule.reshape(self.model.steps, -1)

    def _own(self, schedule: Array) -> Array:
        return self._rows(schedule)[self.timeline.own]

    def _force(self) -> Array | None:
        return self.exchange.force(self.multipliers) if self.multipliers.any() else None

    @property
    def _accuracy(self) -> float:
        return min(self.tolerance * SHARPENING ** max(self.rounds, 1), LEAST_ACCURACY)

    def _start_next_solve(self) -> None:
        """`path.y` is each response in turn, and then the state."""
        if self.reduction.count < self.model.control.size:
            self.path.y[:] = 0
        elif self.reduction.first_state is None:
            self.path.y[:] = self.path.data.fields.initial
        else:
            self.path.y[:] = self.reduction.first_state

    def _find_responses(self) -> None:
        model, reduction = self.model, self.reduction
        while reduction.count < model.control.size:
            impulse = np.zeros(len(self.schedule))
            impulse[reduction.count] = model.tau
            self.path.solve(self.path.y, model.control.write(self._own(impulse)), self._accuracy)
            reduction.add(self.path.y)
            self._start_next_solve()
        if not reduction.is_complete:
            reduction.complete()

    def _correct(self) -> str | None:
        """Returns why the schedule falls short, if it does."""
        path = self.path
        if not self.rounds:
            path.improve_state(self._own(self.schedule), self._accuracy)
            self.reduction.first_state = path.y.copy()
            gradient = self.reduction.gradient(self.system.source(*path.misfits()))
            self._take(self._best_step(gradient))
        while True:
            state_error = path.improve_state(self._own(self.schedule), self._accuracy)
            source = self.system.source(*path.misfits())
            adjoint_error = path.improve_adjoint(source, self._accuracy, self._force())
            del source
            step = self._best_step(self._true_gradient())
            easing, conflict = self.team.share((self.constraints.easing, self.constraints.conflict))
            if easing > self._limit_tolerance():
                return conflict_text(self.model, easing, self.exchange.limits[conflict])
            error = self._error(step, state_error, adjoint_error)
            self.rule.note(error)
            if self.rule.is_met(error):
                path.save()
                self._settle_adjoint(step)
                return None
            if self.rule.has_stalled:
                return self.rule.round_off(error, self.model)
            self._take(step)

    def _true_gradient(self) -> Array:
        """That of the tracking cost. The adjoint also carries the limits' force, which the rows
        take out again; what is left of it is those rows' own error."""
        own = -self.model.tau * self.model.control.read(self.path.mean_adjoint)
        gradient = np.concatenate(self.team.comm.allgather(own)).ravel()
        if self.team.rank == 0:
            gradient -= self.constraints.limit_rows[: len(self.multipliers)].T @ self.multipliers
        return gradient

    def _limit_tolerance(self) -> float:
        y = self.path.y
        high, low = self.team.max(y.max(initial=-np.inf), -y.min(initial=np.inf))
        return self.tolerance * max(high + low, LEAST_RANGE * max(high, low))

    def _best_step(self, tracking_gradient: Array) -> Step:
        self.exchange.look_at(self.path.y)
        tolerance, self.constraints.easing = self._limit_tolerance(), 0.0
        while True:
            step = self._constrained_step(tracking_gradient, np.zeros(len(self.schedule)))
            allowed = tolerance / 10 + self.team.share(self.constraints.easing)
            broken, excess = self.exchange.broken(self._rows(step.values), allowed)
            if not broken:
                return step
            self._add_limits(broken)
            self.monitor.reduce()  # for the ranks' wishes to stop
            self.path.tick(min(excess * self.tolerance / tolerance, 1) if tolerance else 1)

    def _constrained_step(self, tracking_gradient: Array, moved: Array) -> Step:
        """Under the limits found so far, from a schedule that has `moved` since the state's."""
        schedule, room = self.schedule + moved, self.exchange.room()
        gradient = tracking_gradient + self.reduction.effort @ schedule
        if self.team.rank == 0:
            room -= self.constraints.limit_rows @ moved
        arguments = self.reduction.programme, schedule, gradient, room, self._limit_tolerance()
        return self.team.on_first(self.constraints.best_step, *arguments)

    def _add_limits(self, limits: list[Limit]) -> None:
        rows = self.exchange.add(limits)
        if self.team.rank == 0:
            self.constraints.add_limits(rows)

    def _take(self, step: Step) -> None:
        before, self.schedule = self.schedule, self.constraints.take(self.schedule, step)
        self.multipliers, self.rounds = step.multipliers, self.rounds + 1
        if self.reduction.keeps_all:
            tracked = self.reduction.tracked
            change = tracked.convolve(self._rows(self.schedule - before))
            self.path.y += tracked.columns.deliver(change)

    def _error(self, step: Step, state_error: Range, adjoint_error: Range) -> Error:
        path, team = self.path, self.team
        change = Range.of(self._own(step.understatement * step.values), team)
        solution = Ranges.of(path.y, path.mean_adjoint, self._own(self.schedule), team)
        (tracking,) = team.sum(self.system.tracking_cost(*path.misfits()))
        objective = tracking + self.schedule @ (self.reduction.effort @ self.schedule) / 2
        gain = abs(step.gain) / objective if objective else float(step.gain != 0)
        error = relative_error(
            self.model, Ranges(state_error, adjoint_error, change), solution, gain
        )
        excess = self.exchange.excess()
        breach = self.rule.accepted * excess / self._limit_tolerance() if excess else 0.0
        return Error(max(error.relative, breach), max(error.absolute, breach))

    def _settle_adjoint(self, step: Step) -> None:
        """Where the target is all but met, the misfit is round-off beside what the last step would
        make it. That step is too small to matter to anything else."""
        path, system = self.path, self.system
        (misfit, final), moved = path.misfits(), np.zeros(len(self.schedule))
        leverage = 1 + self.model.beta / self.model.horizon  # of the final misfit on the adjoint
        for _ in range(MOST_SETTLINGS):
            (tracking,) = self.team.sum(system.tracking_cost(misfit, final))
            if leverage * step.energy <= self.rule.accepted**2 * tracking:
                return
            change, final_change = self.reduction.misfit_change(self._rows(step.values))
            misfit += change
            if final is not None:
                final += final_change
            self.multipliers, path.final_misfit = step.multipliers, final
            load = self.model.observation.on_unknowns(system.source(misfit.copy(), final))
            if self.multipliers.any():
                load += self.exchange.force(self.multipliers)
            # No tick: a run that stopped in here would have to begin it again.
            path.forward.solve(
                path.mean_adjoint,
                -load,
                self._accuracy,
                self.monitor,
                lambda _: None,
                backward=True,
            )
            moved += step.values
            step = self._constrained_step(self._true_gradient(), moved)

    def _snapshot(self) -> Snapshot:
        reduction, path = self.reduction, self.path
        notes = {
            "residuals": path.residuals,
            "responses": [reduction.count, reduction.keeps_all],
            "rounds": self.rounds,
            "stalls": [self.rule.least, self.rule.stalls],
            "schedule": self.schedule.tolist(),
            "limits": self.exchange.limits,
            "multipliers": self.multipliers.tolist(),
        }
        return Snapshot(notes, chain([path.y, path.mean_adjoint], reduction.slabs()))

    def restore(self, snapshot: Snapshot) -> None:
        notes, vectors, path = snapshot.notes, iter(snapshot.vectors), self.path
        path.y[:], path.mean_adjoint[:] = next(vectors), next(vectors)
        self.reduction.restore(vectors, *notes["responses"])
        path.residuals, self.rounds = notes["residuals"], notes["rounds"]
        self.rule.least, self.rule.stalls = notes["stalls"]
        self.schedule = np.array(notes["schedule"])
        self.multipliers = np.array(notes["multipliers"])
        self._add_limits([Limit(*limit) for limit in notes["limits"]])
