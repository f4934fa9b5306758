"""A few actuators: their impulse responses condense the problem to a small, dense programme."""

import math

from .._errors import InputError
from .._forward.planner import ForwardPlanner
from .._forward.solver import Forward
from .._optimality.data import Data
from .._optimality.model import Model
from .._optimality.system import OptimalitySystem
from .._plan import MOST_AMPLITUDES, Plan
from .._planning.memory import Need
from .._planning.planner import Outcome
from .._problem.options import Options
from .._running.monitor import Monitor
from .._storage.checkpoints import Snapshot

# Measured: the matrices of the programme's size that rank 0 holds at its peak, and how many more
# with any constraint, with rates, and with limits on the state.
DENSE_MATRICES, CONSTRAINT_MATRICES, RATE_MATRICES, LIMIT_MATRICES = 2.5, 2, 3, 2
QP_LIBRARY_BYTES = 10e6


class CondensedPlanner(ForwardPlanner):
    iterates_on = "condensed programme"
    slabs = 4

    @staticmethod
    def suits(model: Model, options: Options) -> bool:
        if model.control.devices is None or model.steps * model.control.size > MOST_AMPLITUDES:
            return False
        return options.restart is None or model.gmres_obstacle is not None

    def choose(self) -> Plan:
        if self.model.control.devices is None:
            raise InputError("method condensed needs actuators, and this control is distributed")
        self.allow("method condensed", preconditioner=["banded", "sequential"], layout=["time"])
        return self.forward_plan("condensed", solves=self.model.control.size + 2)

    def _responses(self, columns: int) -> Need:
        model = self.model
        return Need(arrays=8 * model.steps * model.control.size * math.ceil(columns / self.ranks))

    def _least_need(self) -> Need:
        """The observed responses count thrice, with their means and Q times those."""
        model, size = self.model, self.model.steps * self.model.control.size
        has_rates, has_limits = model.rates is not None, model.limits is not None
        matrices = DENSE_MATRICES + RATE_MATRICES * has_rates + LIMIT_MATRICES * has_limits
        if model.bounds is not None or has_rates or has_limits:
            matrices += CONSTRAINT_MATRICES
        need = super().need() + Need(fixed=QP_LIBRARY_BYTES + 8 * matrices * size**2)
        if model.limits:
            need += Need(arrays=8 * 5 * math.ceil(model.steps / self.ranks) * model.space.unknowns)
        return need + self._responses(3 * len(model.observation.columns))

    @property
    def keeps_all(self) -> bool:
        """Responses on every unknown spare each solve the iterations for its final state."""
        everywhere = self._responses(self.model.space.unknowns)
        return self._least_need().total + 2 * everywhere.total <= self.room

    def need(self) -> Need:
        limited = len(self.model.limits.unknowns) if self.model.limits else 0
        tracked = self.model.space.unknowns if self.keeps_all else limited
        return self._least_need() + self._responses(tracked)

    def build(self, system: OptimalitySystem) -> "Condensed":
        return Condensed(system, self.build_forward(system), self.options, self.keeps_all)


class Condensed:
    """Later solves reuse the responses and the Hessian, and start from the last free state."""

    def __init__(
        self, system: OptimalitySystem, forward: Forward, options: Options, keeps_all: bool
    ) -> None:
        from .._condensed.reduction import Reduction  # other methods need not load it

        self.forward, self.options = forward, options
        self.reduction = Reduction(system, keeps_all)

    def solve(self, data: Data, monitor: Monitor, resumed: Snapshot | None) -> Outcome:
        from .._condensed.search import Search

        search = Search(self.reduction, self.forward, data, monitor, self.options.tolerance)
        if resumed:
            search.restore(resumed)
        outcome = search.run()
        # Growth ruins the Hessian, and GMRES does not mind it. Without bounds, GMRES is quick.
        if self.forward.is_stepping or (search.rule.has_stalled and search.model.bounds is None):
            outcome.successor = {"method": "gmres"}
        return outcome
