"""GMRES on the coupled system, inside a damped semismooth Newton method if there are bounds."""

import math
from base64 import b64decode, b64encode
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial

import numpy as np

from .._krylov import Breakdown
from .._krylov.gmres import Gmres, GmresState
from .._optimality.data import Data
from .._optimality.kkt import KktSystem
from .._optimality.model import Model
from .._optimality.stepper import Stepper
from .._optimality.system import OptimalitySystem
from .._plan import Plan
from .._planning.memory import Need
from .._planning.planner import Outcome, Planner
from .._preconditioners.coupled import Blocks, CoupledCirculant
from .._problem.options import Options
from .._running.monitor import Monitor
from .._shifted.exact import by_factors
from .._storage.checkpoints import Snapshot
from .._types import Array

FORCING = 0.1  # how far one Newton step's linear solve reduces the residual, at least
ERROR_OVER_TOLERANCE = 3  # the estimated relative error in y, p and u that is accepted
MOST_STALLS = 3
SMALL_BASIS_BYTES = 2**27


class GmresPlanner(Planner):
    iterates_on = "coupled system"

    @staticmethod
    def suits(model: Model, options: Options) -> bool:
        return True

    def choose(self) -> Plan:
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
        return vectors + Need(arrays=spectrum, factors=factors)

    def useful_ranks(self) -> int:
        return self.model.steps

    def savings(self, need: Need) -> list[str]:
        return ["a smaller --restart"]

    def build(self, system: OptimalitySystem) -> "NewtonGmres":
        return NewtonGmres(system, self.blocks, self.options)


def restart_length(model: Model, options: Options) -> int:
    """A restart can stall GMRES, so a small problem keeps all the directions that fit 128 MiB."""
    affordable = SMALL_BASIS_BYTES // (16 * model.steps * model.space.unknowns)
    least = 60 if model.bounds or model.beta else 30
    return min(options.restart or max(affordable, least), options.max_iterations)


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
        run = _Run(equation, self.preconditioner, self.options, monitor)
        x, failure = run.solve(resumed)
        _, y, p, final = equation.parts(x)
        y, p, final = y.copy(), p.copy(), None if final is None else final.copy()
        outcome = Outcome(y, p, run.history.residuals, failure, final)
        if self.stepper:
            # The state that the clipped control produces, to round-off, converged or not.
            outcome.control = self.system.clip(equation.free_control(x))
            outcome.newton_steps = run.history.newton_steps
            self.system.state_residual(None, outcome.control, equation.rhs, out=y)
            self.stepper.solve(np.negative(y, out=y))
        return outcome


@dataclass
class _History:
    """The run's numbers, which a checkpoint keeps beside its vectors."""

    residuals: list[float] = field(default_factory=list)
    first_norm: float = 0.0
    goal: float = 0.0  # the residual at which GMRES pauses for a review
    newton_steps: int = 1
    step_began: int = 0  # the iteration at which this Newton step began
    base_norm: float = 0.0
    stalls: int = 0
    factored_at: int = 0
    shares: list[float] = field(default_factory=list)  # those in the preconditioner


class _Run:
    """One solve. GMRES finds a step from `base`, and pauses now and then for a review of the true
    residual. While that follows GMRES's own, it goes on; else the step becomes the new base."""

    def __init__(
        self,
        equation: KktSystem,
        preconditioner: CoupledCirculant,
        options: Options,
        monitor: Monitor,
    ) -> None:
        self.equation, self.preconditioner = equation, preconditioner
        self.options, self.monitor, self.history = options, monitor, _History()
        self.base = np.zeros(equation.size)
        # The preconditioner only approximates bounds and a terminal cost.
        self.is_inexact = bool(equation.model.bounds or equation.model.beta)
        self.gmres = Gmres(
            lambda step: equation.derivative(self.active, step),
            partial(preconditioner, equation),
            monitor.reduce,
            lambda: equation.residual(self.base),
            restart_length(equation.model, options),
        )

    @property
    def iterations(self) -> int:
        return len(self.history.residuals) - 1

    def solve(self, resumed: Snapshot | None) -> tuple[Array, str | None]:
        """Returns x, and why it falls short if it does."""
        try:
            if resumed:
                self._restore(resumed)
            else:
                self._start()
            model = self.equation.model
            self.monitor.begin(12 * 16 * model.steps * model.space.unknowns)
            if not self.history.first_norm:
                return self.base, None
            while not (result := self._review(self._iterate())):
                pass
        except Breakdown as cause:
            return self.base, f"GMRES broke down: {cause}"
        return result

    def _start(self) -> None:
        self._rebase(self.base)
        self.history.first_norm = self.krylov.norm
        self.history.residuals = [float(self.krylov.norm > 0)]
        wanted = self.options.tolerance if self.active is None else FORCING**2
        self.history.goal = wanted * self.krylov.norm

    def _rebase(self, x: Array) -> None:
        self.krylov = GmresState(np.zeros(0))  # frees the old basis first
        self.base, self.active = x, self.equation.active(x)
        # Old factors serve until the iterations made with them have cost as much as new ones would.
        spent = self.iterations - self.history.factored_at
        if not self.history.residuals or spent >= self.preconditioner.blocks.cost:
            self.preconditioner.prepare(self.equation.shares(self.active))
            self.history.factored_at = max(self.iterations, 0)
        self.krylov = self.gmres.begin()
        self.history.base_norm = self.krylov.norm

    def _iterate(self) -> bool:
        """Run GMRES to its goal. Returns whether it met the limit on iterations first."""
        history = self.history
        while self.krylov.norm > history.goal:
            if self.iterations - history.step_began >= self.options.max_iterations:
                return True
            self.krylov = self.gmres.iterate(self.krylov)
            history.residuals.append(self.krylov.norm / history.first_norm)
            self.monitor.tick(self.iterations, history.residuals[-1], self._snapshot, last=False)
        return False

    def _review(self, exhausted: bool) -> tuple[Array, str | None] | None:
        """End the solve, or set GMRES its next goal."""
        equation, history, options = self.equation, self.history, self.options
        x, length = self.gmres.solution(self.krylov), 1.0
        if self.active is not None and history.newton_steps > 1:
            length = equation.step_length(self.base, x, self.active)
        x *= length
        x += self.base
        residual = equation.residual(x)
        norm = equation.norm(residual)
        relative = history.residuals[-1] = norm / history.first_norm
        small = relative <= options.tolerance
        excess = self._excess_error(x, residual, norm) if small else relative / options.tolerance
        del residual
        moved = self.active is not None and self._differs(equation.active(x))
        follows = length == 1 and norm <= 2 * self.krylov.norm
        stalled = not (follows or moved) and norm > history.base_norm / 2  # by round-off
        limit = f"max_iterations = {options.max_iterations}" if exhausted else None
        if moved and not follows and history.newton_steps >= options.max_newton_steps:
            limit = f"max_newton_steps = {options.max_newton_steps}"
        if small and (excess <= 1 or stalled or relative < 1e-15):
            return self._finish(x, None)
        if limit:
            caveat = ", but the error may be larger," * small
            return self._finish(x, f"the residual is {relative:.2e}{caveat} at {limit}")
        if stalled and history.stalls >= MOST_STALLS:
            return self._finish(x, f"the residual is {relative:.2e}, and round-off keeps it there")
        if not follows or (small and self.is_inexact):
            if moved:
                history.newton_steps, history.step_began = history.newton_steps + 1, self.iterations
            self._rebase(x)
            history.stalls += stalled
        most = FORCING if moved else FORCING**2 if small and self.is_inexact else 1e-10
        history.goal = self.krylov.norm * max(0.5 / excess, most)
        return None

    def _excess_error(self, x: Array, residual: Array, norm: float) -> float:
        """The estimated error over what is accepted. The residual is a weak guide at small γ."""
        equation, history, tolerance = self.equation, self.history, self.options.tolerance
        error = equation.relative_size(self.preconditioner(equation, residual), x)
        if self.is_inexact:  # then only a further step that changes little is evidence
            remaining = max(norm / history.base_norm, FORCING**2)
            confirmed = history.base_norm <= tolerance * history.first_norm
            error = max(
                error, remaining * equation.relative_size(x - self.base, x) if confirmed else 1
            )
        return error / (ERROR_OVER_TOLERANCE * tolerance)

    def _differs(self, active: Array | None) -> bool:
        return bool(self.equation.team.max(float(np.any(active != self.active)))[0])

    def _finish(self, x: Array, failure: str | None) -> tuple[Array, str | None]:
        self.monitor.save(self.iterations, self._snapshot)
        self.krylov = GmresState(np.zeros(0))
        return x, failure

    def _snapshot(self) -> Snapshot:
        krylov, timeline = self.krylov, self.equation.timeline
        vectors = list(map(self.equation.parts, (self.base, krylov.start, *krylov.basis)))
        finals = b"".join(v.final.astype("<f8").tobytes() for v in vectors if v.final is not None)
        self.history.shares = self.preconditioner.shares.tolist()
        notes = {
            "ledger": asdict(self.history),
            "qr": [krylov.columns, krylov.rotations, krylov.rotated],
            "finals": timeline.team.share(b64encode(finals).decode(), timeline.active - 1),
        }
        return Snapshot(notes, (vector.rows for vector in vectors))

    def _restore(self, snapshot: Snapshot) -> None:
        finals = np.frombuffer(b64decode(snapshot.notes["finals"]), "<f8")
        width = self.equation.unknowns * self.equation.system.has_final
        self.base, start, *basis = (
            np.append(rows, finals[k * width : (k + 1) * width])
            for k, rows in enumerate(snapshot.vectors)
        )
        self.krylov = GmresState(start, basis, *snapshot.notes["qr"])
        self.history = _History(**snapshot.notes["ledger"])
        self.active = self.equation.active(self.base)
        self.preconditioner.prepare(np.array(self.history.shares))
