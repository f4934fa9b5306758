"""GMRES on the coupled system, inside a damped semismooth Newton method if there are bounds."""

import math
from functools import cached_property, partial

import numpy as np

from .._errors import InputError
from .._krylov import Breakdown
from .._optimality.data import Data
from .._optimality.kkt import KktSystem
from .._optimality.model import Model
from .._optimality.stepper import Stepper
from .._optimality.system import OptimalitySystem
from .._plan import MOST_AMPLITUDES, WHOLE_SYSTEMS, Plan
from .._planning import spatial
from .._planning.memory import Need
from .._planning.planner import Method, Outcome, Planner
from .._preconditioners.coupled import Blocks, CoupledCirculant
from .._problem.options import Options
from .._running.monitor import Monitor
from .._shifted.exact import by_factors
from .._storage.checkpoints import Snapshot
from .newton import Newton

SMALL_BASIS_BYTES = 2**27
LEAST_PART = 300  # unknowns, each with all its steps


class GmresPlanner(Planner):
    resumes: str | None = None  # the preconditioner that a checkpoint was made with

    @staticmethod
    def suits(model: Model, options: Options) -> bool:
        return True

    @property
    def iterates_on(self) -> str:
        return WHOLE_SYSTEMS[str(self.plan.preconditioner)]

    def choose(self) -> Plan:
        model, options = self.model, self.options
        if model.gmres_obstacle and not _lines_serve(model):
            raise InputError(_needs_condensing(model, options))
        obstacle = model.schur_obstacle
        context = f"a problem with {obstacle}, which needs GMRES" if obstacle else "GMRES"
        self.allow(context, preconditioner=["lines", "coupled"], alpha=[], layout=["time"])
        if self._takes_lines():
            return self._lines_plan()
        if model.gmres_obstacle:
            self.allow(model.gmres_obstacle, preconditioner=["lines"])
        if model.control.devices is None:
            context = "preconditioner coupled"
        self.allow(context, spatial_solver=["lu"])
        return Plan("gmres", "coupled", None, "lu", "time")

    def _takes_lines(self) -> bool:
        model, options = self.model, self.options
        if options.preconditioner != "auto":
            return options.preconditioner == "lines"
        if model.gmres_obstacle or not _lines_serve(model):
            return _lines_serve(model)
        divides_time = options.layout == "time" or options.space_ranks not in (None, self.ranks)
        if divides_time or options.spatial_solver == "lu" or options.restart:
            return False
        if options.spatial_solver != "auto" or (options.space_ranks or 1) > 1:
            return True
        return self.resumes == "lines" if self.resumes else not self._coupled_wins()

    def _coupled_wins(self) -> bool:
        """Where the cycle is weak, if the factors are cheap. Under bounds they are no help."""
        model = self.model
        is_weak = not model.control.everywhere and (model.beta or not model.observation.everywhere)
        if model.bounds is not None or not is_weak:
            return False
        systems = 8 * math.ceil(model.steps / self.ranks)  # in those of the state alone
        return spatial.lu_is_cheap(model, systems, self.room)

    def _lines_plan(self) -> Plan:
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

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.model)

    def need(self) -> Need:
        if self.plan.preconditioner == "lines":
            from . import lines

            return lines.need(self.model, self.plan.spatial_solver, self.ranks)
        return self._coupled_need()

    def _coupled_need(self) -> Need:
        model, systems = self.model, math.ceil(self.model.steps / self.ranks)
        vectors = Need.of_slabs(2 * (restart_length(model, self.options) + 8), model, self.ranks)
        spectrum = 32 * systems * model.space.unknowns
        factors = self.blocks.ordering.complex_bytes(systems, symmetric=False)
        return vectors + Need(arrays=spectrum, factors=factors) + Need.of_mass_solver(model)

    def useful_ranks(self) -> int:
        if self.plan.preconditioner == "lines":
            return max(self.model.space.unknowns // LEAST_PART, 1)
        return self.model.steps

    def savings(self, need: Need) -> list[str]:
        if self.plan.preconditioner == "lines":
            return []
        without_factors = ["--preconditioner lines, which stores no factors"]
        return ["a smaller --restart", *without_factors * _lines_serve(self.model)]

    def build(self, system: OptimalitySystem) -> Method:
        if self.plan.preconditioner == "lines":
            from .lines import TimeLines

            return TimeLines(system, self)
        return NewtonGmres(system, self.blocks, self.options)


class CoupledResumer(GmresPlanner):
    resumes = "coupled"


class LinesResumer(GmresPlanner):
    resumes = "lines"


def _lines_serve(model: Model) -> bool:
    is_plain = model.rates is None and not model.delta and model.limits is None
    return is_plain and model.control.devices is None


def _needs_condensing(model: Model, options: Options) -> str:
    if model.control.devices is None:
        obstacle = "a rate" if model.rates is not None else "a smoothness"
        needs = (
            f"only method condensed serves {'limits on the state' if model.limits else obstacle}"
        )
        return f"{needs}, and it needs actuators, not a distributed control"
    needs = f"only method condensed serves {model.gmres_obstacle}"
    if options.method != "auto":
        return f"{needs}; use that or auto"
    return (
        f"{needs}, and its dense programme suits up to {MOST_AMPLITUDES:,} amplitudes, but "
        f"{model.steps:,} steps × {model.control.size:,} actuators are more. Use fewer, or ask for "
        "--method condensed and allow for time that grows as the cube of that number"
    )


def restart_length(model: Model, options: Options) -> int:
    """A restart can stall GMRES, so a small problem keeps all the directions that fit 128 MiB."""
    affordable = SMALL_BASIS_BYTES // (16 * model.steps * model.space.unknowns)
    least = 60 if model.bounds or model.beta else 30
    return min(options.restart or max(affordable, least), 2 * options.max_iterations)


class NewtonGmres:
    def __init__(self, system: OptimalitySystem, blocks: Blocks, options: Options) -> None:
        self.system, self.options, model = system, options, system.model
        self.preconditioner = CoupledCirculant(system, blocks)
        self.stepper = None
        if model.bounds is not None:
            space = model.space
            factors = partial(by_factors, space.mass.sparse, space.stiffness.sparse, model.ordering)
            self.stepper = Stepper(system.timeline, space.mass, factors, model.tau, model.theta)

    def solve(self, data: Data, monitor: Monitor, resumed: Snapshot | None) -> Outcome:
        equation = KktSystem(self.system, self.system.right_hand_sides(data))
        restart = restart_length(self.system.model, self.options)
        newton = Newton(equation, self.preconditioner, self.options, monitor, restart)
        try:
            failure = newton.solve(resumed)
        except Breakdown as cause:
            failure = f"GMRES broke down: {cause}"
        _, y, p, final = equation.parts(newton.base)
        y, p, final = y.copy(), p.copy(), None if final is None else final.copy()
        control = self.system.clip(newton.control)
        outcome = Outcome(y, p, newton.history.residuals, failure, final, control)
        if self.stepper:
            # The state that the clipped control produces, to round-off, converged or not.
            outcome.newton_steps = newton.history.newton_steps
            self.system.state_residual(None, control, equation.rhs, out=y)
            self.stepper.solve(np.negative(y, out=y))
        return outcome
