"""The choices and the memory of a method that rests on the forward solver."""

import math

from .._errors import InputError
from .._optimality.system import OptimalitySystem
from .._plan import Plan
from .._planning import spatial
from .._planning.memory import Need
from .._planning.planner import Planner
from .solver import VECTORS, Forward

ALPHA = 1e-6  # an iteration gains up to this factor, and round-off grows by its inverse
# Beyond this many entries in M and A, even the ordering for `lu` takes long beside a few solves.
MOST_ORDERED_ENTRIES = 400_000


class ForwardPlanner(Planner):
    """`slabs` are the time slabs that the method itself keeps."""

    slabs = 0

    def forward_plan(self, method: str) -> Plan:
        options = self.options
        if options.preconditioner == "sequential":
            self.allow("preconditioner sequential", alpha=[], spatial_solver=["lu"])
            return Plan(method, "sequential", None, "lu", "time")
        return Plan(method, "banded", options.alpha or ALPHA, self._spatial_solver(), "time")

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
        if space.sine:
            return "sine"
        if space.symmetric and space.is_smooth:
            return "multigrid"
        if (
            space.symmetric
            and space.mass.sparse.nnz + space.stiffness.sparse.nnz > MOST_ORDERED_ENTRIES
        ):
            return "amg"
        room = self.room - Need.of_slabs(VECTORS + self.slabs, model, self.ranks).total
        return "lu" if spatial.lu_is_cheap(model, self._systems_a_rank, room) else "amg"

    @property
    def _systems_a_rank(self) -> int:
        """A non-symmetric stiffness has a second set, for the adjoint."""
        sets = 1 if self.model.space.symmetric else 2
        return sets * math.ceil((self.model.steps // 2 + 1) / self.ranks)

    def need(self) -> Need:
        model = self.model
        need = Need.of_slabs(VECTORS + self.slabs, model, self.ranks)
        if self.plan.preconditioner == "sequential":
            return need + Need(factors=2 * model.ordering.real_bytes())
        return need + spatial.need(model, self.plan.spatial_solver, self._systems_a_rank)

    def useful_ranks(self) -> int:
        if self.plan.preconditioner == "sequential":
            return 1
        return spatial.useful_ranks(self.plan.spatial_solver, self.model.steps // 2 + 1)

    def savings(self, need: Need) -> list[str]:
        return spatial.savings(need)

    def build_forward(self, system: OptimalitySystem) -> Forward:
        spare = self.room - self.need().total
        return Forward(system, self.plan, self.options.max_iterations, spare)
