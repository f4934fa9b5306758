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
from .._plan import MOST_AMPLITUDES, Plan
from .._planning.memory import Need
from .._planning.planner import Outcome, Planner
from .._preconditioners.coupled import Blocks, CoupledCirculant
from .._problem.options import Options
from .._running.monitor import Monitor
from .._shifted.exact import by_factors
from .._storage.checkpoints import Snapshot
from .newton import Newton

SMALL_BASIS_BYTES = 2**27


class GmresPlanner(Planner):
    iterates_on = "coupled system"

    @staticmethod
    def suits(model: Model, options: Options) -> bool:
        return True

    def choose(self) -> Plan:
        if self.model.gmres_obstacle:
            raise InputError(_needs_condensing(self.model, self.options))
        obstacle = self.model.schur_obstacle
        context = f"a problem with {obstacle}, which needs GMRES" if obstacle else "GMRES"
        self.allow(context, preconditioner=[], alpha=[], spatial_solver=["lu"], layout=["time"])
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
        return ["a smaller --restart"]

    def build(self, system: OptimalitySystem) -> "NewtonGmres":
        return NewtonGmres(system, self.blocks, self.options)


def _needs_condensing(model: Model, options: Options) -> str:
    needs = f"only method condensed serves {model.gmres_obstacle}"
    if model.control.devices is None:
        return f"{needs}, and it needs actuators, not a distributed control"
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
