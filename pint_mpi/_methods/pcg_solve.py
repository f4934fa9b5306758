"""The solve of `pcg`: its runs of conjugate gradients, their corrections and their checkpoints."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain

from .._krylov import Breakdown
from .._krylov.pcg import PcgState, pcg
from .._optimality.convergence import Convergence, Error
from .._optimality.data import Data
from .._optimality.schur import TimePencil
from .._optimality.system import OptimalitySystem
from .._plan import Plan
from .._planning.memory import release_freed_memory
from .._planning.planner import Outcome
from .._problem.options import Options
from .._running.monitor import Monitor
from .._space.mass import ROUND_OFF
from .._storage.checkpoints import Snapshot
from .._types import Array
from .layouts import Layout, ModesLayout, TimeLayout
from .schur import OnSchurComplement

LEAST_REDUCTION = 1e-10  # that one correction aims for
STALL_ITERATIONS = 40  # a cycle has stalled if so many do not gain a digit
FACTORS = {"spatial_solver": "lu"}  # which then take over
WHOLE_SYSTEM = {"method": "gmres"}  # does not mind a state that grows, which ruins P
# M⁻¹'s error in a step, as a share of what the solve may leave; and the most that it may ever be.
MASS_ERROR_SHARE, MOST_MASS_ERROR = 1e-3, 1e-4
_BREAKDOWN = "PCG broke down"


@dataclass
class _Stage:
    """One run of PCG: for v, or for a correction to the `v` and `y` given.

    `y` is None while it is v's own, which takes no memory.
    """

    state: PcgState
    tolerance: float
    v: Array | None = None
    y: Array | None = None


def _has_stalled(state: PcgState) -> bool:
    if len(state.lengths) < STALL_ITERATIONS:
        return False
    earlier, *since = state.norms[-STALL_ITERATIONS - 1 :]
    return min(since) > earlier / 10


class ConjugateGradients(OnSchurComplement):
    def __init__(
        self,
        system: OptimalitySystem,
        plan: Plan,
        pencil: TimePencil,
        options: Options,
        has_successor: Callable[[], bool],
    ) -> None:
        """`has_successor` is asked only after a stall, since it orders the matrices."""
        super().__init__(system, pencil, options)
        self.has_successor = cache(has_successor)
        model, timeline = system.model, system.timeline
        self.layout: Layout
        if plan.layout == "modes":
            self.layout = ModesLayout(model, timeline, pencil, plan.alpha or 0.0)
        else:
            self.layout = TimeLayout(system, plan, pencil)
        self.least_eigenvalue = 1.0  # of P⁻¹K, as far as it has shown itself
        self.signature = [plan.preconditioner, plan.alpha, plan.spatial_solver]
        if plan.space_ranks > 1:  # the cycle differs with the parts
            self.signature.append(plan.space_ranks)
        others = ["preconditioner banded"] * (plan.preconditioner == "alpha")
        others += ["spatial_solver lu"] * (plan.spatial_solver in ("multigrid", "amg"))
        self.hint = f"; if it stalls, try {' or '.join([*others, 'method gmres'])}"

    def solve(self, data: Data, monitor: Monitor, resumed: Snapshot | None) -> Outcome:
        rule = Convergence(self.options.tolerance)
        if resumed:
            stage = self._restore(resumed)
        else:
            stage = _Stage(PcgState.start(self._right_side(data)), self.options.tolerance)
        monitor.begin(24 * self.model.steps * self.model.space.unknowns)
        norms = stage.state.norms
        while True:
            failure = self._iterate(stage, monitor)
            self.least_eigenvalue = min(self.least_eigenvalue, stage.state.least_eigenvalue)
            is_first = stage.v is None
            y, v, error = self._recover(stage, data)
            if failure or rule.is_met(error):
                break
            error = self._estimate(y, v, data)
            rule.note(error)
            if rule.is_met(error):
                break
            if rule.has_stalled:
                failure = rule.round_off(error, self.model)
                break
            norms[-1] = norms[-1] or sys.float_info.epsilon * norms[0]
            reduction = max(rule.reduction(error) * self.least_eigenvalue**0.5, LEAST_REDUCTION)
            state = PcgState.start(self._defect(y, v, data), norms)
            stage = _Stage(state, reduction * norms[-1] / norms[0], v, None if is_first else y)
            del state, y
        residuals = [norm / (norms[0] or 1) for norm in norms]
        successor = self._successor(failure, len(norms) - 1) if failure else None
        return Outcome(y, self.system.adjoint(v), residuals, failure, successor=successor)

    def _successor(self, failure: str, iterations: int) -> dict[str, str] | None:
        """A run that a low `max_iterations` has cut short has none."""
        is_broken = failure.startswith(_BREAKDOWN)
        if (is_broken or iterations >= STALL_ITERATIONS) and self.has_successor():
            return FACTORS
        return WHOLE_SYSTEM if is_broken or iterations >= Options().max_iterations else None

    def _recover(self, stage: _Stage, data: Data) -> tuple[Array, Array, Error]:
        """y and v on time slabs, and a bound on their error."""
        x, energy, is_zero = stage.state.x, stage.state.energy, stage.state.norms == [0]
        del stage.state  # the recovery takes the place of its vectors
        x = self.layout.leave(x)
        self.layout.free()
        release_freed_memory()
        v = x if stage.v is None else stage.v
        y = self.system.state(v, data.goal) if stage.y is None else stage.y
        if stage.v is not None:
            self.correct(x, y, v)
            return y, v, Error(math.inf)
        return y, v, Error(0.0) if is_zero else self.bound(y, v, data, energy)

    def _defect(self, y: Array, v: Array, data: Data) -> Array:
        data.free_goal()
        return self.layout.enter(self.system.defect(y, v, data.load))

    def _estimate(self, y: Array, v: Array, data: Data) -> Error:
        """The error is K⁻¹ defect, which is at most about P⁻¹ defect / λ_min."""
        change = self._defect(y, v, data)
        for block in self.layout.blocks:
            block.precondition(block.view(change), block.view(change))
        change /= self.least_eigenvalue
        change = self.layout.leave(change)
        return self.error_of(change, y, v)

    def _right_side(self, data: Data) -> Array:
        goal = data.goal
        data.free_goal()  # PCG needs its place
        return self.layout.enter(self.system.right_side(goal, data.load, out=goal))

    def _exhausted(self, norms: list[float]) -> bool:
        return len(norms) > self.options.max_iterations

    def _iterate(self, stage: _Stage, monitor: Monitor) -> str | None:
        norms, snapshot = stage.state.norms, partial(self._snapshot, stage)

        def finished() -> bool:
            return bool(norms) and (
                norms[-1] <= stage.tolerance * norms[0] or self._exhausted(norms)
            )

        try:
            steps = pcg(
                self.layout.blocks,
                monitor.reduce,
                stage.state,
                stage.tolerance,
                stage.v is not None,
            )
            while not finished():
                accuracy = self._relax_mass(stage)
                if not (iteration := next(steps, None)):
                    break
                stage.state.note_inexact_step(accuracy)
                monitor.tick(iteration, norms[-1] / norms[0], snapshot, last=finished())
                if not finished() and _has_stalled(stage.state) and self.has_successor():
                    return f"PCG has stalled at a residual of {norms[-1] / norms[0]:.2e}{self.hint}"
        except Breakdown as cause:
            return f"{_BREAKDOWN}: {cause}{self.hint}"
        monitor.save(len(norms) - 1, snapshot)
        if norms[-1] <= stage.tolerance * norms[0]:
            return None
        return (
            f"the residual is {norms[-1] / norms[0]:.2e} at max_iterations = "
            f"{self.options.max_iterations}, and {stage.tolerance:.2e} is needed{self.hint}"
        )

    def _relax_mass(self, stage: _Stage) -> float:
        """Set the accuracy of M⁻¹ for the next step, and return it, or 0 if there is none to set.

        A step's error in K's norm is at most that share of the step. So as the steps shrink, M⁻¹
        may become rougher. A stiff A magnifies the error in the state equation's residual.
        """
        if (
            not isinstance(self.layout, TimeLayout)
            or self.model.space.plain_mass.diagonal is not None
        ):
            return 0.0
        norms, share = (
            stage.state.norms,
            MASS_ERROR_SHARE / max(self.model.tau * self.rate / 100, 1),
        )
        left = stage.tolerance * (norms[0] / norms[-1] if norms else 1)
        self.layout.operator.accuracy = min(max(share * left, ROUND_OFF), MOST_MASS_ERROR)
        return self.layout.operator.accuracy

    def _snapshot(self, stage: _Stage) -> Snapshot:
        state = stage.state
        notes = {
            "rho": state.rho,
            "norms": state.norms,
            "lanczos": [state.lengths, state.betas],
            "slack": state.slack,
            "least_eigenvalue": self.least_eigenvalue,
            "preconditioner": self.signature,
            "tolerance": stage.tolerance,
        }
        vectors = map(self.layout.leave, (state.x, state.residual, state.direction))
        corrected = [rows for rows in (stage.v, stage.y) if rows is not None]
        return Snapshot(notes, chain(vectors, corrected))

    def _restore(self, snapshot: Snapshot) -> _Stage:
        """Another preconditioner cannot use the old direction, so it starts a new one."""
        notes, vectors = snapshot.notes, iter(snapshot.vectors)
        x, residual, direction = (self.layout.enter(next(vectors)) for _ in range(3))
        state = PcgState(
            x, residual, direction, norms=notes["norms"], slack=notes.get("slack", 0.0)
        )
        if notes["preconditioner"] == self.signature:
            state.rho = notes["rho"]
            state.lengths, state.betas = notes.get("lanczos", ([], []))
            self.least_eigenvalue = notes.get("least_eigenvalue", 1.0)
        v, y = next(vectors, None), next(vectors, None)
        if v is None:
            return _Stage(state, self.options.tolerance)
        return _Stage(state, notes["tolerance"], v, y)
