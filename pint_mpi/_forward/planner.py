"""The choices and the memory of a method that rests on the forward solver."""

from .._errors import InputError
from .._optimality.system import OptimalitySystem
from .._plan import Plan
from .._planning import spatial
from .._planning.circulant import CirculantPlanner
from .._planning.memory import Need
from .solver import VECTORS, Forward

ALPHA = 1e-6  # an iteration gains up to this factor, and round-off grows by its inverse
CYCLES = 11  # for each shift, in a usual solve
# Beyond this many entries in M and A, even the ordering for `lu` takes long beside a few solves.
MOST_ORDERED_ENTRIES = 400_000


class ForwardPlanner(CirculantPlanner):
    """`slabs` are the time slabs that the method itself keeps."""

    slabs = 0

    def forward_plan(self, method: str, solves: int = 2) -> Plan:
        options = self.options
        if options.preconditioner == "sequential":
            self.allow("preconditioner sequential", alpha=[], spatial_solver=["lu"])
            return Plan(method, "sequential", None, "lu", "time")
        plan = Plan(method, "banded", options.alpha or ALPHA, self._spatial_solver(), "time")
        return self.with_space_ranks(plan, CYCLES * solves)

    def _spatial_solver(self) -> str:
        model, space, asked = self.model, self.model.space, self.options.spatial_solver
        spatial.check_choice(model, asked)
        if asked == "sine" and space.sine is None:
            raise InputError(
                "spatial_solver sine needs a grid with constant coefficients and Dirichlet faces"
            )
        if asked == "multigrid" and not space.symmetric:
            raise InputError("spatial_solver multigrid cannot serve convection; use lu or amg")
        if asked != "auto":
            return asked
        if self.divides_space:
            return spatial.on_parts(model)
        if space.sine:
            return "sine"
        if space.symmetric and space.is_smooth:
            return "multigrid"
        if space.symmetric and space.mass.entries + space.stiffness.entries > MOST_ORDERED_ENTRIES:
            return "amg"
        return "lu" if self.lu_is_cheap(VECTORS + self.slabs) else "amg"

    def need_for(self, plan: Plan) -> Need:
        need = Need.of_slabs(VECTORS + self.slabs, self.model, self.ranks)
        if plan.preconditioner == "sequential":
            return need + Need(factors=2 * self.model.ordering.real_bytes())
        return need + self.circulant_need(plan)

    def build_forward(self, system: OptimalitySystem) -> Forward:
        spare = self.room - self.need().total
        return Forward(system, self.plan, self.options.max_iterations, spare)
