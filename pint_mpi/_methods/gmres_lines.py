"""`gmres` with the time-line cycle, each rank on a part of space."""

import math

from .._errors import InputError
from .._krylov import Breakdown
from .._lines import saving
from .._lines.corrections import Corrections, Stall
from .._lines.ending import final_adjoint, produce_state
from .._lines.level import line_length
from .._lines.outer import Limit, Outer
from .._lines.system import LineSystem, sensor_rows
from .._optimality.data import Data
from .._optimality.system import OptimalitySystem
from .._plan import WHOLE_SYSTEMS, Plan
from .._planning import spatial
from .._planning.memory import Need
from .._planning.planner import Outcome, Planner
from .._problem.options import Options
from .._running.monitor import Monitor
from .._storage.checkpoints import Snapshot
from .gmres import GmresPlanner

LEAST_PART = 300  # unknowns, each with all its steps
COARSEST = 24  # nodes
COARSEST_BYTES = 2**24  # for its factors, and for those under sensors
MOST_EXACT_BYTES = 2**31  # a larger factor takes longer than any iteration is worth
SUCCESSOR = {"preconditioner": "coupled"}
STALL = (
    "the time-line cycle stalls, as it can at small gamma if the control does not act where the "
    "state is observed"
)


class LinesPlanner(GmresPlanner):
    iterates_on = WHOLE_SYSTEMS["lines"]

    def choose(self) -> Plan:
        self.require_gmres()
        model, options, context = self.model, self.options, "preconditioner lines"
        if model.control.devices is not None:
            raise InputError(f"{context} needs a distributed control; for actuators leave it out")
        if options.preconditioner == "auto" and model.gmres_obstacle:
            context = f"{model.gmres_obstacle}, which needs {context}"
        self.allow(context, spatial_solver=list(spatial.CYCLES), layout=[], restart=[])
        if options.space_ranks not in (None, self.ranks):
            raise InputError(
                f"space_ranks {options.space_ranks} cannot serve {context}: it gives each of the "
                f"{self.ranks} ranks a part of space; leave it out"
            )
        solver = options.spatial_solver
        spatial.check_choice(model, solver)
        if solver == "multigrid" and not model.space.symmetric:
            raise InputError("spatial_solver multigrid cannot serve convection; use lu or amg")
        solver = spatial.on_parts(model) if solver == "auto" else solver
        return Plan("gmres", "lines", None, solver, "space", self.ranks)

    def need(self) -> Need:
        model, solver, ranks = self.model, self.plan.spatial_solver, self.ranks
        nodes = math.ceil(model.space.unknowns / ranks)
        lines = 14.0 + 2 * (1 if solver == "amg" else 1 / (2 ** len(model.space.box) - 1))
        lines += 3 * (model.weight is not None) + 3 * (ranks > 1)
        if model.bounds is not None:
            share = len(model.control.columns) / model.space.unknowns
            lines += 4 + share * (10 + 4 * model.bounds.is_timed)
        arrays = 8 * line_length(model.steps) * (lines * nodes + 40 * sensor_rows(model))
        hierarchy = spatial.need(model, solver, 0, ranks)
        return Need(fixed=COARSEST_BYTES, arrays=arrays) + hierarchy

    def useful_ranks(self) -> int:
        return max(self.model.space.unknowns // LEAST_PART, 1)

    def build(self, system: OptimalitySystem) -> "TimeLines":
        return TimeLines(system, self)


class TimeLines:
    def __init__(self, system: OptimalitySystem, planner: Planner) -> None:
        self.system, self.planner = system, planner
        self.lines = LineSystem(system, planner.plan.spatial_solver, COARSEST, COARSEST_BYTES)

    def solve(self, data: Data, monitor: Monitor, resumed: Snapshot | None) -> Outcome:
        lines, planner, model = self.lines, self.planner, self.system.model
        spare = min(planner.room - planner.need().total, MOST_EXACT_BYTES)
        # Under bounds, a larger exact level does far better than an average in time.
        corrections = Corrections(
            lines,
            monitor.reduce,
            spare,
            lambda: model.bounds is None and planner.successor_fits(SUCCESSOR),
        )
        outer = Outer(lines, corrections, data, planner.options, monitor, saving.snapshot)
        if resumed:
            saving.restore(outer, resumed)
        monitor.begin(8 * (15 if model.bounds else 6) * model.steps * model.space.unknowns)
        failure, successor = self._iterate(outer)
        course, x, b = outer.course, outer.x, outer.b
        control = outer.control() if outer.active else None
        del outer, corrections

        def tick() -> None:
            course.residuals.append(course.residuals[-1])
            monitor.show(len(course.residuals) - 1, course.residuals[-1], "the control's state")

        if control is not None:
            try:
                if course.residuals != [0.0]:
                    produce_state(lines, x, b, control, tick)
            except Breakdown as cause:
                failure = failure or f"the forward solve broke down: {cause}"
            control = lines.to_rows(lines.on_nodes(control))
        del b
        y, p = lines.to_rows(x[lines.own, 0]), lines.to_rows(x[lines.own, 1])
        if control is None:
            control = p * (model.control.weight.main_diagonal() > 0) / model.gamma
        final = final_adjoint(lines, x, y, data)
        self.system.from_means(p, final)
        steps = None if model.bounds is None else course.steps
        return Outcome(y, p, course.residuals, failure, final, control, steps, successor)

    def _iterate(self, outer: Outer) -> tuple[str | None, dict[str, str] | None]:
        """Why the solve falls short, if it does, and what may then take over."""
        successor = None
        try:
            failure = outer.solve()
            successor = SUCCESSOR if failure else None
        except Limit as limit:
            failure, options, usual = str(limit), outer.options, Options()
            limits = ("max_iterations", "max_newton_steps")
            if all(getattr(options, name) >= getattr(usual, name) for name in limits):
                successor = SUCCESSOR
        except Stall:
            failure, successor = f"{STALL}; use {self._remedies()}", SUCCESSOR
        except Breakdown as cause:
            return f"the iteration broke down: {cause}", SUCCESSOR
        outer.monitor.save(outer.iterations, outer.snapshot)
        outer.x += outer.corrections.step
        return failure, successor

    def _remedies(self) -> str:
        model, remedies = self.system.model, ["a larger gamma"]
        if model.beta:
            remedies.append("a smaller terminal_weight")
        if model.gmres_obstacle is None:
            remedies.append("--preconditioner coupled, with the memory for its factors")
        return ", or ".join(remedies)
