"""The solver."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from .._errors import ConvergenceError
from .._optimality.data import Data, Fields
from .._optimality.system import OptimalitySystem
from .._parallel.launch import check_launch
from .._parallel.team import MPI, Team
from .._parallel.timeline import Timeline
from .._plan import Plan
from .._planning import spatial
from .._planning.memory import Budget, release_freed_memory
from .._planning.planner import Method, Planner
from .._problem.fields import Field
from .._problem.problem import Problem, describe
from .._problem.spaces import Mesh
from .._running.fingerprint import fingerprint, verify
from .._running.monitor import Monitor, Progress, Stages, catching_signals, warn
from .._storage.checkpoints import Checkpoints, prepare_folder
from .._storage.shelf import Shelf
from .._threads import one_thread
from .._types import Array
from .assessment import Assessment
from .preparation import Preparation, check_grid, merge_options
from .solution import Solution
from .verdict import summarise


class Takeover(NamedTuple):
    """The option's `second` value has taken over from its `first`."""

    option: str
    first: str
    second: str


class Solver:
    """Solves `problem` on the ranks of `comm`, by default all of them. Building one is collective.

    The keywords are the solver options of docs/options.md. The first `solve` makes the plans and
    factors, and later ones reuse them.
    """

    _planner_kind: type[Planner] | None = None  # in place of the options' method
    _solves_again = True  # if not, a method's memory goes before the result's is taken

    def __init__(self, problem: Problem, comm: Any = None, **options: Any) -> None:
        self._started: float | None = perf_counter()
        if comm is None or comm is MPI.COMM_WORLD:
            check_launch()
        self._problem, self._team = problem, Team(comm)
        with self._team.agreed():
            self._options = merge_options(problem, options)
        if isinstance(problem.space, Mesh):
            problem.space._reading.share(self._team)
        self._budget = budget = Budget(self._team, self._options.memory_limit)
        self._timeline, ranks = Timeline(self._team, problem.steps), self._team.size
        with self._team.agreed(), one_thread():
            check_grid(problem, budget, ranks)
            prepared = Preparation(problem, self._options, budget.bytes, ranks, self._planner_kind)
            prepared.check_memory(budget, prepared.planner)
        self._prepared, self._planner = prepared, prepared.planner
        self._systems: dict[int, OptimalitySystem] = {}
        self._system = self._system_for(self._planner.plan)
        self._model = self._system.model
        self._methods: dict[Planner, Method] = {}
        self._progress: Progress | None = None
        self._stages = Stages()
        self._solved = 0
        self._successor: dict[str, Any] | None = None  # what the last outcome proposed
        self._warnings = self._input_warnings()
        for message in self._warnings:
            warn(self._team, message)

    def _system_for(self, plan: Plan) -> OptimalitySystem:
        """Collective: with its matrices assembled on the plan's parts of space."""
        model, parts = self._prepared.model, plan.space_ranks
        if parts not in self._systems:
            with one_thread():
                if parts > 1:
                    model = model.divided(spatial.divide(model, self._team, parts))
                with self._team.agreed():
                    if parts == 1:
                        model.assemble()
                    self._systems[parts] = OptimalitySystem(model, self._timeline)
        return self._systems[parts]

    def _input_warnings(self) -> list[str]:
        """Collective: those noted since the last call, and those about the plan."""
        messages = self._team.share(self._prepared.warnings)
        self._model.space.points.warnings.clear()
        return messages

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
        changes = {"target": target, "source": source, "initial": initial}
        try:
            return self._run(self._planner, changes)
        except ConvergenceError:
            solution = self._change_over(changes)
            if solution is None:
                raise
            return solution

    def _change_over(self, changes: dict[str, Field]) -> Solution | None:
        """Collective: try the successor that each failed run names, until one converges."""
        failed, takeovers = self._planner, []
        while self._successor:
            for name, second in self._successor.items():
                takeovers.append(Takeover(name, getattr(failed.plan, name), second))
            saved = self._team.on_first(self._prepared.saved_system, self._folder(takeovers))
            planner = failed.successor(self._successor, saved)
            if planner is None:
                break
            self._methods.pop(failed, None)  # its memory is the successor's
            with suppress(ConvergenceError):
                return self._run(planner, changes, takeovers=takeovers)
            failed = planner
        return None

    def simulate(
        self, control: Any = None, *, source: Field = None, initial: Field = None
    ) -> Solution:
        """Collective: the solution under a given control, or none, whatever the bounds and limits.

        The control is a field with a row a step, a `Solution`, or the path of a schedule or of a
        result. It raises as `solve` does.
        """
        from .._methods.simulation import SimulationPlanner  # a solve need not load these
        from .controls import given_control

        with self._team.agreed():
            planner = self._prepared.affordable(SimulationPlanner, self._budget)
        rows = given_control(control, self._system)
        return self._run(planner, {"source": source, "initial": initial}, rows)

    def _run(
        self,
        planner: Planner,
        changes: dict[str, Field],
        control: Array | None = None,
        takeovers: Sequence[Takeover] = (),
    ) -> Solution:
        started, self._started = self._started or perf_counter(), None
        changes = {name: field for name, field in changes.items() if field is not None}
        problem = self._problem
        if changes:
            problem = replace(problem, **changes, exact_state=None, exact_adjoint=None)
        self._team.clock.seconds.clear()
        with catching_signals(bool(self._options.checkpoint)), one_thread():
            folder = self._folder(takeovers) if planner.iterates_on else None
            if folder:
                prepare_folder(folder, self._team)
            self._stages.setting_up("sampling the data")
            model = self._system_for(planner.plan).model
            with self._team.agreed():
                fields = Fields(problem, model)
            rule = self._options.target_rule
            data = Data(fields, model, self._timeline.own, rule, self._team.agreed)
            data.control = control
            with np.errstate(all="ignore"):  # what is not finite ends the solve with its cause
                checkpoints = self._checkpoints(folder, planner, data) if folder else None
                monitor = Monitor(
                    self._team, self._options, started, self._progress, checkpoints, self._stages
                )
                for message in self._input_warnings():
                    if message not in self._warnings:
                        monitor.warn(message)
                for name, first, second in takeovers:
                    monitor.warn(f"{name} {first} did not converge, so {second} has taken over")
                solution = self._compute(planner, problem, data, monitor)
        if not solution.summary.converged:
            raise ConvergenceError(f"not converged: {solution.summary.failure}", solution)
        self._solved += 1
        return solution

    def _folder(self, takeovers: Sequence[Takeover]) -> Path | None:
        """For checkpoints. Each later solve and each successor has one of its own, so a program
        that runs again finds them all."""
        if not self._options.checkpoint:
            return None
        inner = f"solve-{self._solved + 1}" if self._solved else ""
        return Path(self._options.checkpoint, inner, *(each.second for each in takeovers))

    def _checkpoints(self, folder: Path, planner: Planner, data: Data) -> Checkpoints:
        self._stages.setting_up("looking for a checkpoint")
        identity = fingerprint(self._system_for(planner.plan), data, str(planner.iterates_on))
        shelf = Shelf(folder, identity, partial(verify, current=identity, folder=folder))
        return Checkpoints(shelf, self._timeline)

    def _compute(
        self, planner: Planner, problem: Problem, data: Data, monitor: Monitor
    ) -> Solution:
        system, resumed = self._system_for(planner.plan), monitor.resume()
        self._stages.setting_up("factoring and building the preconditioner")
        with self._team.agreed() if planner.plan.space_ranks == 1 else nullcontext():
            method = self._methods.get(planner) or planner.build(system)
        if self._solves_again:
            self._methods[planner] = method
        release_freed_memory()
        outcome = method.solve(data, monitor, resumed)
        self._successor = outcome.successor
        del method
        release_freed_memory()
        assessment = Assessment(system, data, outcome)
        return Solution(
            **assessment.arrays,
            summary=summarise(planner, outcome, assessment, monitor, self._warnings),
            _geometry=self._model.geometry,
            _problem=describe(problem),
            _team=self._team,
        )
