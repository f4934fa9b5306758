"""The solver."""

import math
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from .._errors import ConvergenceError, InputError
from .._optimality.data import Data, Fields
from .._optimality.system import OptimalitySystem
from .._parallel.launch import check_launch
from .._parallel.team import MPI, Team
from .._parallel.timeline import Timeline
from .._planning.memory import Budget, release_freed_memory
from .._planning.planner import Method, Outcome
from .._problem.checks import brief, suggestion
from .._problem.fields import Field
from .._problem.options import KEYS, Options
from .._problem.problem import Problem, describe
from .._running.fingerprint import fingerprint, verify
from .._running.monitor import Monitor, Progress, Stages, catching_signals, warn
from .._storage.checkpoints import Checkpoints, prepare_folder
from .._storage.shelf import Shelf
from .._threads import one_thread
from .assessment import Assessment
from .preparation import Preparation, check_grid
from .solution import Solution
from .summary import PHASES, Record, Summary, peak_memory, versions


def merge_options(problem: Problem, given: dict[str, Any]) -> Options:
    """The keywords, over those of the problem's file."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {brief(problem)}")
    for key in given.keys() - KEYS:
        raise InputError(f"unknown option {key!r}; {suggestion(key, KEYS)}")
    return Options(**{**problem._options, **{k: v for k, v in given.items() if v is not None}})


def _failure(outcome: Outcome, assessment: Assessment) -> str | None:
    if assessment.underflows:
        return "the data are so small that their squares underflow; change their units"
    figures = assessment.figures
    if not outcome.failure and not math.isfinite(figures["kkt_residual"] + figures["objective"]):
        return "the result is not finite (NaN or overflow)"
    return outcome.failure


def _ringing_text(swing: float, theta: float, converged: bool) -> str:
    text = f"the state rings: it swings from step to step by {swing:.0%} of its size"
    if not converged:
        return f"{text}. The run has not converged, so trust neither the swing nor its mean"
    return (
        f"{text}, as Crank–Nicolson does with rough data or a start far from the target. "
        f"Its mean over each step is sound; theta = {1 if theta > 0.5 else 0.6} damps "
        "the swing, at first order in time"
    )


class Solver:
    """Solves `problem` on the ranks of `comm`, by default all of them. Building one is collective.

    The keywords are the solver options of docs/options.md. The first `solve` makes the plans and
    factors, and later ones reuse them.
    """

    def __init__(self, problem: Problem, comm: Any = None, **options: Any) -> None:
        self._started: float | None = perf_counter()
        if comm is None or comm is MPI.COMM_WORLD:
            check_launch()
        self._problem, self._team = problem, Team(comm)
        with self._team.agreed():
            self._options = merge_options(problem, options)
        budget = Budget(self._team, self._options.memory_limit)
        with self._team.agreed(), one_thread():
            check_grid(problem, budget, self._team.size)
            self._prepared = Preparation(problem, self._options, budget.bytes, self._team.size)
            self._prepared.check_memory(budget)
            self._prepared.model.check_mass()
        self._model, self._planner = self._prepared.model, self._prepared.planner
        self._timeline = Timeline(self._team, problem.steps)
        self._system = OptimalitySystem(self._model, self._timeline)
        self._method: Method | None = None
        self._progress: Progress | None = None
        self._stages = Stages()
        self._solved = 0
        self._warnings: list[str] = []
        self._pass_on_warnings()

    def _pass_on_warnings(self) -> None:
        """Collective: those about the input that have not been given yet."""
        for message in self._team.share(self._prepared.warnings):
            if message not in self._warnings:
                self._warnings.append(message)
                warn(self._team, message)

    def __repr__(self) -> str:
        choices = ", ".join(f"{name}={value}" for name, value in asdict(self._planner.plan).items())
        return f"<Solver: {choices}, ranks={self._team.size}>"

    def solve(
        self, *, target: Field = None, source: Field = None, initial: Field = None
    ) -> Solution:
        """Collective. The arguments replace the problem's data, for this solve only.

        Raises `ConvergenceError` unless it converges, and `Stopped` after a checkpoint that a
        signal or the wall time asked for.
        """
        started, self._started = self._started or perf_counter(), None
        changes = {"target": target, "source": source, "initial": initial}
        changes = {name: field for name, field in changes.items() if field is not None}
        problem = self._problem
        if changes:
            problem = replace(problem, **changes, exact_state=None, exact_adjoint=None)
        self._team.clock.seconds.clear()
        with catching_signals(bool(self._options.checkpoint)), one_thread():
            folder = self._checkpoint_folder()
            self._stages.setting_up("sampling the data")
            with self._team.agreed():
                fields = Fields(problem, self._model)
                data = Data(fields, self._model, self._timeline.own, self._options.target_rule)
            self._pass_on_warnings()
            with np.errstate(all="ignore"):  # what is not finite ends the solve with its cause
                solution = self._run(problem, data, folder, started)
        if not solution.summary.converged:
            raise ConvergenceError(f"not converged: {solution.summary.failure}", solution)
        self._solved += 1
        return solution

    def _checkpoint_folder(self) -> Path | None:
        """Each later solve has a folder of its own, so a program that runs again finds them all."""
        if not self._options.checkpoint or self._planner.iterates_on is None:
            return None
        inner = f"solve-{self._solved + 1}" if self._solved else ""
        folder = Path(self._options.checkpoint, inner)
        prepare_folder(folder, self._team)
        return folder

    def _checkpoints(self, folder: Path, data: Data) -> Checkpoints:
        self._stages.setting_up("looking for a checkpoint")
        identity = fingerprint(self._model, data, self._timeline, str(self._planner.iterates_on))
        shelf = Shelf(folder, identity, partial(verify, current=identity, folder=folder))
        return Checkpoints(shelf, self._timeline)

    def _run(self, problem: Problem, data: Data, folder: Path | None, started: float) -> Solution:
        team = self._team
        checkpoints = self._checkpoints(folder, data) if folder else None
        monitor = Monitor(team, self._options, started, self._progress, checkpoints, self._stages)
        resumed = monitor.resume()
        self._stages.setting_up("factoring and building the preconditioner")
        with team.agreed():
            method = self._method or self._planner.build(self._system)
        self._method = method
        release_freed_memory()
        outcome = method.solve(data, monitor, resumed)
        assessment = Assessment(self._system, data, outcome)
        failure = _failure(outcome, assessment)
        if assessment.ringing:
            monitor.warn(_ringing_text(assessment.ringing, problem.theta, failure is None))
        return Solution(
            **assessment.arrays,
            summary=self._summarise(outcome, assessment, monitor, failure),
            _geometry=self._model.geometry,
            _problem=describe(problem),
            _team=team,
        )

    def _summarise(
        self, outcome: Outcome, assessment: Assessment, monitor: Monitor, failure: str | None
    ) -> Summary:
        team, figures, now = self._team, assessment.figures, perf_counter()
        seconds = team.clock.seconds | {
            "total": now - monitor.started,
            "setup": monitor.iterating_since - monitor.started,
            "solve": now - monitor.iterating_since,
        }
        peak, *slowest = team.max(peak_memory(), *(seconds.get(phase, 0) for phase in PHASES))
        return Summary(
            converged=failure is None,
            iterations=max(len(outcome.residuals) - 1, 0),
            residuals=outcome.residuals,
            **figures,
            newton_steps=outcome.newton_steps,
            ringing=bool(assessment.ringing),
            warnings=[*self._warnings, *monitor.warnings],
            failure=failure,
            **asdict(self._planner.plan),
            ranks=team.size,
            cores=team.cores(),
            steps=self._model.steps,
            unknowns=self._model.space.unknowns,
            resumed_from=monitor.resumed_from,
            peak_memory_bytes=int(peak),
            versions=team.share(versions()),
            seconds=Record(zip(PHASES, slowest, strict=True)),
        )
