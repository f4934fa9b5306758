"""`simulate`: the state, the adjoint and the objective of a given control."""

from dataclasses import replace

from .._forward.planner import ForwardPlanner
from .._forward.solver import Forward
from .._forward.trajectory import SHARPENING, Trajectory
from .._krylov import Breakdown
from .._optimality.convergence import Convergence, Range, Ranges, relative_error
from .._optimality.data import Data
from .._optimality.model import Model
from .._optimality.system import OptimalitySystem
from .._plan import Plan
from .._planning.planner import Outcome
from .._problem.options import Options
from .._running.monitor import Monitor
from .._storage.checkpoints import Snapshot


class SimulationPlanner(ForwardPlanner):
    """It passes over the options that concern the optimisation."""

    iterates_on = "simulation"
    slabs = 4

    @staticmethod
    def suits(model: Model, options: Options) -> bool:
        return False

    def choose(self) -> Plan:
        asked = self.options
        if asked.preconditioner == "alpha" or (
            asked.preconditioner == "sequential" and asked.spatial_solver == "sine"
        ):  # only PCG has these
            self.options = replace(asked, preconditioner="auto", alpha=None)
        return self.forward_plan("simulate")

    def build(self, system: OptimalitySystem) -> "Simulation":
        return Simulation(system, self.build_forward(system), self.options)


class Simulation:
    def __init__(self, system: OptimalitySystem, forward: Forward, options: Options) -> None:
        self.system, self.forward, self.options = system, forward, options

    def solve(self, data: Data, monitor: Monitor, resumed: Snapshot | None) -> Outcome:
        assert data.control is not None

        def snapshot() -> Snapshot:
            return Snapshot({"residuals": path.residuals}, [path.y, path.mean_adjoint])

        path = Trajectory(self.system, self.forward, data, monitor, snapshot)
        if resumed:
            path.residuals = resumed.notes["residuals"]
            path.y[:], path.mean_adjoint[:] = resumed.vectors
        monitor.begin(16 * self.system.model.steps * self.system.model.space.unknowns)
        try:
            failure = self._run(path, data)
            path.save()
        except Breakdown as cause:
            failure = str(cause)
        return path.outcome(data.control, failure)

    def _run(self, path: Trajectory, data: Data) -> str | None:
        assert data.control is not None
        system, team = self.system, path.team
        rule, accuracy = Convergence(self.options.tolerance), self.options.tolerance
        while True:
            accuracy *= SHARPENING
            state_error = path.improve_state(data.control, accuracy)
            adjoint_error = path.improve_adjoint(system.source(*path.misfits()), accuracy)
            exact = Range.of(0 * data.control[:1], team)
            solution = Ranges.of(path.y, path.mean_adjoint, 0 * data.control[:1], team)
            error = relative_error(
                system.model, Ranges(state_error, adjoint_error, exact), solution
            )
            rule.note(error)
            if rule.is_met(error):
                return None
            if rule.has_stalled:
                return rule.round_off(error, system.model)
