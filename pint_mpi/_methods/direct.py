"""The Schur complement solved outright, in sine modes, where it is tridiagonal in time."""

from .._errors import InputError
from .._optimality.convergence import Convergence
from .._optimality.data import Data
from .._optimality.model import Model
from .._optimality.schur import TimePencil
from .._optimality.system import OptimalitySystem
from .._plan import Plan
from .._planning.memory import Need
from .._planning.planner import Outcome, Planner
from .._problem.options import Options
from .._running.monitor import Monitor
from .._storage.checkpoints import Snapshot
from .layouts import Modes, why_no_modes
from .schur import OnSchurComplement, require_schur_complement


class DirectPlanner(Planner):
    iterates_on = None

    @staticmethod
    def suits(model: Model, options: Options) -> bool:
        return False

    def choose(self) -> Plan:
        require_schur_complement(self.model, "direct")
        if needed := why_no_modes(self.model):
            raise InputError(f"method direct works on sine modes, and those need {needed}")
        self.allow(
            "method direct", preconditioner=[], alpha=[], spatial_solver=["sine"], layout=["modes"]
        )
        if self.options.checkpoint:
            self.warnings.append("method direct has no iterations, so it saves no checkpoint")
        return Plan("direct", None, None, "sine", "modes")

    def need(self) -> Need:
        return Need.of_slabs(0, self.model, self.ranks)

    def useful_ranks(self) -> int:
        return Modes.useful_ranks(self.model)

    def build(self, system: OptimalitySystem) -> "Direct":
        return Direct(system, self.options)


class Direct(OnSchurComplement):
    def __init__(self, system: OptimalitySystem, options: Options) -> None:
        super().__init__(system, TimePencil.banded(system.model), options)
        self.modes = Modes(system.model, system.timeline)

    def solve(self, data: Data, monitor: Monitor, resumed: Snapshot | None) -> Outcome:
        v = self.system.right_side(data.goal, data.load)
        monitor.begin(0)
        self.modes.solve_directly(v)
        y = self.system.state(v, data.goal)
        rule, error = Convergence(self.options.tolerance), self.bound(y, v, data, energy=0)
        while not rule.is_met(error) and not rule.has_stalled:
            data.free_goal()
            correction = self.system.defect(y, v, data.load)
            self.modes.solve_directly(correction)
            error = self.error_of(correction, y, v)
            self.correct(correction, y, v)
            rule.note(error)
        failure = None if rule.is_met(error) else rule.round_off(error, self.model)
        return Outcome(y, self.system.adjoint(v), [], failure)
