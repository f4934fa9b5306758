"""The methods that work on the Schur complement, and what every method returns."""

from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Protocol

import numpy as np

from .._krylov import Breakdown
from .._krylov.pcg import PcgState, pcg
from .._optimality.data import Data
from .._optimality.model import Model
from .._optimality.schur import SchurSystem
from .._parallel.timeline import Timeline
from .._problem.options import Options
from .._storage.checkpoints import Snapshot
from .._types import Array
from .layouts import Layout, Modes, ModesLayout, TimeLayout
from .monitor import Monitor
from .plan import Plan

STATE_ERROR_OVER_TOLERANCE = 5  # the estimated relative error of the state that is accepted
ROUND_OFF = 1e-11  # of the recovered state, relative to the target


@dataclass
class Outcome:
    """y, p and, if it is not p's own, u on time slabs. `failure` says why they fall short."""

    state: Array
    adjoint: Array
    residuals: list[float]
    failure: str | None = None
    final_adjoint: Array | None = None
    control: Array | None = None
    newton_steps: int | None = None


class Method(Protocol):
    """Building one makes no collective call; it makes the plans and factors."""

    def solve(self, data: Data, monitor: Monitor, resumed: Snapshot | None) -> Outcome: ...


class _OnSchurComplement:
    """The state comes as the target less a misfit. Where it is far smaller than the target, as with
    a large γ or a thin body, that leaves it few digits, and one step of refinement restores
    them."""

    def __init__(self, model: Model, timeline: Timeline, plan: Plan, options: Options) -> None:
        self.model, self.team, self.options = model, timeline.team, options
        self.system = SchurSystem(plan.pencil(model), model, timeline)

    def _recover(self, v: Array, data: Data, energy: float) -> tuple[Array, float]:
        """y, and its estimated error over what is accepted. `energy` is v's error in K's norm."""
        y, squares = self.system.state(v, data.goal)
        state, target = np.sqrt(self.team.sum(squares, float(np.vdot(data.goal, data.goal))))
        error = energy / self.model.tau / self.model.space.volume**0.5 + ROUND_OFF * target
        accepted = STATE_ERROR_OVER_TOLERANCE * self.options.tolerance * state
        return y, error / accepted if error else 0.0


class Direct(_OnSchurComplement):
    def __init__(self, model: Model, timeline: Timeline, plan: Plan, options: Options) -> None:
        super().__init__(model, timeline, plan, options)
        self.modes = Modes(model, timeline)

    def solve(self, data: Data, monitor: Monitor, resumed: Snapshot | None) -> Outcome:
        v, correction = self.system.right_side(data.goal, data.load), None
        monitor.begin(0)
        self.modes.solve_directly(v)
        y, excess = self._recover(v, data, 0.0)
        if excess > 1:
            correction = self.system.defect(y, v, data.load)
            self.modes.solve_directly(correction)
        return Outcome(*self.system.solution(y, v, correction), residuals=[])


@dataclass
class _Stage:
    """One run of PCG: for v, or for a correction to the v in `base`."""

    state: PcgState
    tolerance: float
    base: Array | None = None


class ConjugateGradients(_OnSchurComplement):
    def __init__(self, model: Model, timeline: Timeline, plan: Plan, options: Options) -> None:
        super().__init__(model, timeline, plan, options)
        self.layout: Layout
        if plan.layout == "modes":
            self.layout = ModesLayout(model, timeline, plan.pencil(model), plan.alpha or 0.0)
        else:
            self.layout = TimeLayout(model, timeline, plan, self.system.operator)
        self.signature = [plan.preconditioner, plan.alpha, plan.spatial_solver]
        others = ["preconditioner banded"] * (plan.preconditioner == "alpha")
        others += ["spatial_solver lu"] * (plan.spatial_solver in ("multigrid", "amg"))
        self.hint = f"; if it stalls, try {' or '.join([*others, 'method gmres'])}"

    def solve(self, data: Data, monitor: Monitor, resumed: Snapshot | None) -> Outcome:
        tolerance = self.options.tolerance
        if resumed:
            stage = self._restore(resumed)
        else:
            stage = self._stage(self._right_side(data), tolerance)
        monitor.begin(24 * self.model.steps * self.model.space.unknowns)
        norms, v, correction = stage.state.norms, stage.base, None
        if v is None:
            v, energy, failure = self._run(stage, monitor)
            y, excess = self._recover(v, data, energy)
            if excess > 1 and not failure and norms[-1] > 0 and not self._exhausted(norms):
                further = max(0.1 / excess, tolerance) * norms[-1] / norms[0]
                defect = self.system.defect(y, v, data.load)
                del y, data.goal  # they are the same when made again, and PCG needs their place
                stage = self._stage(defect, further, v)
                stage.state.norms = norms
                del defect
        if stage.base is not None:
            correction, _, failure = self._run(stage, monitor)
            y = self.system.state(v, data.goal)[0]
        residuals = [norm / (norms[0] or 1) for norm in norms]
        return Outcome(*self.system.solution(y, v, correction), residuals, failure)

    def _right_side(self, data: Data) -> Array:
        goal = data.goal
        del data.goal  # PCG needs its place
        return self.system.right_side(goal, data.load, out=goal)

    def _stage(self, right_side: Array, tolerance: float, base: Array | None = None) -> _Stage:
        return _Stage(PcgState.start(self.layout.enter(right_side)), tolerance, base)

    def _exhausted(self, norms: list[float]) -> bool:
        return len(norms) > self.options.max_iterations

    def _run(self, stage: _Stage, monitor: Monitor) -> tuple[Array, float, str | None]:
        """The solution as a time slab, its estimated error, and why it falls short if it does."""
        failure = self._iterate(stage, monitor)
        x, energy = stage.state.x, stage.state.energy
        del stage.state  # the recovery takes the place of its vectors
        return self.layout.leave(x), energy, failure

    def _iterate(self, stage: _Stage, monitor: Monitor) -> str | None:
        norms, snapshot = stage.state.norms, partial(self._snapshot, stage)

        def finished() -> bool:
            return bool(norms) and (
                norms[-1] <= stage.tolerance * norms[0] or self._exhausted(norms)
            )

        try:
            steps = pcg(self.layout.blocks, monitor.reduce, stage.state, stage.tolerance)
            while not finished() and (iteration := next(steps, None)):
                monitor.tick(iteration, norms[-1] / norms[0], snapshot, last=finished())
        except Breakdown as cause:
            return f"PCG broke down: {cause}{self.hint}"
        monitor.save(len(norms) - 1, snapshot)
        if norms[-1] <= stage.tolerance * norms[0]:
            return None
        return (
            f"the residual is {norms[-1] / norms[0]:.2e} at max_iterations = "
            f"{self.options.max_iterations}, and {stage.tolerance:.2e} is needed{self.hint}"
        )

    def _snapshot(self, stage: _Stage) -> Snapshot:
        state, bases = stage.state, [] if stage.base is None else [stage.base]
        notes = {"rho": state.rho, "norms": state.norms, "preconditioner": self.signature}
        vectors = map(self.layout.leave, (state.x, state.residual, state.direction))
        return Snapshot(notes | {"tolerance": stage.tolerance}, chain(vectors, bases))

    def _restore(self, snapshot: Snapshot) -> _Stage:
        """Another preconditioner cannot use the old direction, so it starts a new one."""
        notes, vectors, tolerance = snapshot.notes, iter(snapshot.vectors), self.options.tolerance
        x, residual, direction = (self.layout.enter(next(vectors)) for _ in range(3))
        rho = notes["rho"] if notes["preconditioner"] == self.signature else None
        if (base := next(vectors, None)) is not None:
            tolerance = min(tolerance, notes["tolerance"])
        return _Stage(PcgState(x, residual, direction, rho, notes["norms"]), tolerance, base)
