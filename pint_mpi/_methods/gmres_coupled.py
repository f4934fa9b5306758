"""`gmres` with the coupled circulant, inside a damped semismooth Newton method under bounds."""

import math
from functools import cached_property, partial

import numpy as np

from .._krylov import Breakdown
from .._optimality.data import Data
from .._optimality.kkt import KktSystem
from .._optimality.model import Model
from .._optimality.stepper import Stepper
from .._optimality.system import OptimalitySystem
from .._plan import WHOLE_SYSTEMS, Plan
from .._planning.memory import Need
from .._planning.planner import Outcome
from .._preconditioners.coupled import Blocks, CoupledCirculant
from .._problem.options import Options
from .._running.monitor import Monitor
from .._shifted.exact import by_factors
from .._storage.checkpoints import Snapshot
from .gmres import GmresPlanner, lines_serve
from .newton import Newton

SMALL_BASIS_BYTES = 2**27


class CoupledPlanner(GmresPlanner):
    iterates_on = WHOLE_SYSTEMS["coupled"]

    def choose(self) -> Plan:
        self.require_gmres()
        if self.model.gmres_obstacle:
            self.allow(self.model.gmres_obstacle, preconditioner=["lines"])
        is_distributed = self.model.control.devices is None
        context = "preconditioner coupled" if is_distributed else self.context
        self.allow(context, spatial_solver=["lu"])
        return Plan("gmres", "coupled", None, "lu", "time")

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.model)

    def need(self) -> Need:
        model, systems = self.model, math.ceil(self.model.steps / self.ranks)
        vectors = Need.of_slabs(2 * (restart_length(model, self.options) + 8), model, self.ranks)
        spectrum = 32 * systems * model.space.unknowns
        factors = self.blocks.ordering.complex_bytes(systems, symmetric=False)
        return vectors + Need(arrays=spectrum, factors=factors) + Need.of_mass_solver(model)

    def useful_ranks(self) -> int:
        return self.model.steps

    def savings(self, need: Need) -> list[str]:
        savings = ["a smaller --restart"]
        if lines_serve(self.model):
            savings.append("--preconditioner lines, which stores no factors")
        return savings

    def build(self, system: OptimalitySystem) -> "NewtonGmres":
        return NewtonGmres(system, self.blocks, self.options)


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
