"""The paper's method: preconditioned conjugate gradients on the Schur complement."""

from .._errors import InputError
from .._optimality.kronecker import IDENTITY
from .._optimality.model import Model
from .._optimality.schur import TimePencil
from .._optimality.system import OptimalitySystem
from .._plan import Plan
from .._planning import spatial
from .._planning.circulant import CirculantPlanner
from .._planning.memory import Need
from .._preconditioners.circulant import nu
from .._problem.options import Options
from .layouts import Modes, why_no_modes
from .pcg_solve import FACTORS, ConjugateGradients
from .schur import require_schur_complement

BANDED_ALPHA = 1e-5
# The paper's form loses digits to round-off as N grows and α shrinks.
MOST_PAPER_STEPS = 2000
LEAST_PAPER_ALPHA = 1e-8
# Below this γ/T², a preconditioner that is blind to the control region needs many more iterations.
LEAST_BLIND_GAMMA = 1e-2
# On a larger grid, AMG's extra iterations cost far less than the factors would.
MOST_FACTORED_GRID = 10_000
CYCLES = 26  # for each shift, in a usual solve
AMG_ON_PARTS = 1.5  # measured on tetrahedra: the cuts weaken both the cycle and the mass solver
VECTORS = 4  # that PCG keeps


class PcgPlanner(CirculantPlanner):
    @staticmethod
    def suits(model: Model, options: Options) -> bool:
        return model.schur_obstacle is None

    def choose(self) -> Plan:
        require_schur_complement(self.model, "pcg")
        self.allow("method pcg", preconditioner=["alpha", "banded", "sequential"])
        preconditioner = self._preconditioner()
        alpha = self._alpha(preconditioner)
        no_modes = why_no_modes(self.model)
        if self.options.layout == "modes":
            if no_modes:
                raise InputError(f"layout modes needs {no_modes}")
            self.allow("layout modes", spatial_solver=["sine"])
        solver = self._spatial_solver(preconditioner)
        has_modes = solver == "sine" and not no_modes and self.options.layout != "time"
        plan = Plan("pcg", preconditioner, alpha, solver, "modes" if has_modes else "time")
        return self.with_space_ranks(plan, CYCLES, AMG_ON_PARTS if solver == "amg" else 1)

    @property
    def nu(self) -> float:
        return nu(self.model.horizon, self.model.steps, self.model.effective_gamma)

    def _preconditioner(self) -> str:
        model, name = self.model, self.options.preconditioner
        if name == "alpha" and model.theta != 0.5:
            raise InputError("preconditioner alpha is for theta = 0.5 only; use banded or auto")
        if name != "auto":
            return name
        sound = model.steps <= MOST_PAPER_STEPS and self.nu / 2 >= LEAST_PAPER_ALPHA
        if not model.control.everywhere:
            # Only the paper's factor, which ignores the region, suits the sine transform.
            least_gamma = LEAST_BLIND_GAMMA * model.horizon**2
            sound &= not self.divides_space
            sound &= bool(model.space.sine) and model.effective_gamma >= least_gamma
            sound |= self.options.spatial_solver == "sine"
        return "alpha" if sound and model.theta == 0.5 else "banded"

    def _alpha(self, preconditioner: str) -> float | None:
        if preconditioner == "sequential":
            self.allow("preconditioner sequential", alpha=[], spatial_solver=["sine", "lu"])
            return None
        if preconditioner == "banded":
            return self.options.alpha or BANDED_ALPHA
        alpha = self.options.alpha or self.nu / 2
        if alpha > self.nu:
            self.warnings.append(
                f"alpha = {alpha:.3g} is above ν = {self.nu:.3g}, so the paper's bound on the "
                "iterations does not hold"
            )
        return alpha

    def _spatial_solver(self, preconditioner: str) -> str:
        model, asked = self.model, self.options.spatial_solver
        no_sines = why_no_modes(model)
        if model.space.sine is not None and preconditioner != "banded":
            no_sines = None  # the paper's factor has M/√γ, whatever the region
        if asked == "sine" and no_sines:
            raise InputError(f"spatial_solver sine, with {preconditioner}, needs {no_sines}")
        spatial.check_choice(model, asked)
        if asked != "auto":
            return asked
        if self.divides_space and preconditioner != "sequential" and self.options.layout != "modes":
            return spatial.on_parts(model)
        if not no_sines:
            return "sine"
        if preconditioner == "sequential":
            return "lu"
        if model.space.is_smooth:
            return "multigrid"
        if model.space.is_grid and model.space.unknowns > MOST_FACTORED_GRID:
            return "amg"
        return "lu" if self.lu_is_cheap(VECTORS) else "amg"

    @property
    def pencil(self) -> TimePencil:
        papers = self.plan.preconditioner != "banded" and self.model.theta == 0.5
        return TimePencil.paper(self.model) if papers else TimePencil.banded(self.model)

    @property
    def iterates_on(self) -> str:
        if self.pencil.divisor == IDENTITY:
            return "banded Schur complement"
        return "paper's Schur complement"

    def need_for(self, plan: Plan) -> Need:
        model = self.model
        need = Need.of_slabs(VECTORS, model, self.ranks)
        need += Need.of_mass_solver(model, plan.space_ranks)
        if plan.layout == "modes":
            return need
        if plan.preconditioner == "sequential":
            return need + Need(
                factors=model.ordering.real_bytes() if plan.spatial_solver == "lu" else 0
            )
        return need + self.circulant_need(plan)

    def useful_ranks(self) -> int:
        if self.plan.layout == "modes":
            return Modes.useful_ranks(self.model)
        return super().useful_ranks()

    def build(self, system: OptimalitySystem) -> ConjugateGradients:
        return ConjugateGradients(system, self.plan, self.pencil, self.options, self._has_successor)

    def _has_successor(self) -> bool:
        return self.plan.spatial_solver in spatial.CYCLES and self.successor_fits(FACTORS)
