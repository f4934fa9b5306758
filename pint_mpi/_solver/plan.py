"""What `auto` means, and which choices cannot serve a problem."""

from collections.abc import Callable
from dataclasses import dataclass

from .._errors import InputError
from .._optimality.model import Model
from .._optimality.schur import TimePencil
from .._preconditioners.circulant import nu
from .._problem.options import Options

BANDED_ALPHA = 1e-5
# The paper's form loses digits to round-off as N grows and α shrinks.
MOST_PAPER_STEPS = 2000
LEAST_PAPER_ALPHA = 1e-8
# Below this γ/T², a preconditioner that is blind to the control region needs many more iterations.
LEAST_BLIND_GAMMA = 1e-2
# On a larger grid, AMG's extra iterations cost far less than the factors would.
MOST_FACTORED_GRID = 10_000
SMALL_BASIS_BYTES = 2**27


@dataclass(frozen=True)
class Plan:
    """The options with every `auto` resolved."""

    method: str
    preconditioner: str | None
    alpha: float | None
    spatial_solver: str
    layout: str

    def pencil(self, model: Model) -> TimePencil:
        papers = self.preconditioner in ("alpha", "sequential") and model.theta == 0.5
        return TimePencil.paper(model) if papers else TimePencil.banded(model)


def make_plan(model: Model, options: Options, lu_is_cheap: Callable[[], bool]) -> Plan:
    obstacle = model.schur_obstacle
    if options.method == "gmres" or (obstacle and options.method == "auto"):
        context = f"a problem with {obstacle}, which needs GMRES" if obstacle else "GMRES"
        _allow(
            options, context, preconditioner=(), alpha=(), spatial_solver=["lu"], layout=["time"]
        )
        return Plan("gmres", "coupled", None, "lu", "time")
    if obstacle:
        raise InputError(
            f"method {options.method} needs a Schur complement, and a problem with {obstacle} has "
            "none; use gmres or auto"
        )
    no_modes = _why_no_modes(model)
    if options.method == "direct":
        if no_modes:
            raise InputError(f"method direct works on sine modes, and those need {no_modes}")
        context = "method direct"
        _allow(
            options, context, preconditioner=(), alpha=(), spatial_solver=["sine"], layout=["modes"]
        )
        return Plan("direct", None, None, "sine", "modes")
    preconditioner, alpha = _preconditioner(model, options)
    if options.layout == "modes":
        if no_modes:
            raise InputError(f"layout modes needs {no_modes}")
        _allow(options, "layout modes", spatial_solver=["sine"])
    spatial_solver = _spatial_solver(model, options, preconditioner, lu_is_cheap)
    has_modes = spatial_solver == "sine" and not no_modes and options.layout != "time"
    return Plan("pcg", preconditioner, alpha, spatial_solver, "modes" if has_modes else "time")


def _allow(options: Options, context: str, **allowed: list[str] | tuple[()]) -> None:
    for name, values in allowed.items():
        if (value := getattr(options, name)) not in (*values, "auto", None):
            remedy = f"use {' or '.join(values)}" if values else "leave it out"
            raise InputError(f"{name} {value} cannot serve {context}; {remedy}")


def _why_no_modes(model: Model) -> str | None:
    if model.space.sine is None:
        return "a grid with constant coefficients and Dirichlet faces"
    return None if model.control.everywhere else "control everywhere, not on a region"


def _preconditioner(model: Model, options: Options) -> tuple[str, float | None]:
    name, paper_alpha = options.preconditioner, nu(model.horizon, model.steps, model.gamma) / 2
    if name == "auto":
        sound = model.steps <= MOST_PAPER_STEPS and paper_alpha >= LEAST_PAPER_ALPHA
        if not model.control.everywhere:
            # Only the paper's factor, which ignores the region, suits the sine transform.
            sound &= bool(model.space.sine) and model.gamma >= LEAST_BLIND_GAMMA * model.horizon**2
            sound |= options.spatial_solver == "sine"
        name = "alpha" if sound and model.theta == 0.5 else "banded"
    if name == "sequential":
        _allow(options, "preconditioner sequential", alpha=(), spatial_solver=["sine", "lu"])
        return name, None
    if name == "alpha" and model.theta != 0.5:
        raise InputError("preconditioner alpha is for theta = 0.5 only; use banded or auto")
    return name, options.alpha or (paper_alpha if name == "alpha" else BANDED_ALPHA)


def _spatial_solver(
    model: Model, options: Options, preconditioner: str, lu_is_cheap: Callable[[], bool]
) -> str:
    no_sines = _why_no_modes(model)
    if model.space.sine is not None and preconditioner != "banded":
        no_sines = None  # the paper's factor has M/√γ, whatever the region
    if options.spatial_solver == "sine" and no_sines:
        raise InputError(f"spatial_solver sine, with {preconditioner}, needs {no_sines}")
    if options.spatial_solver == "multigrid" and not model.space.is_grid:
        raise InputError("spatial_solver multigrid needs a grid; for matrices use lu or amg")
    if options.spatial_solver != "auto":
        return options.spatial_solver
    if not no_sines:
        return "sine"
    if preconditioner == "sequential":
        return "lu"
    if model.space.is_smooth:
        return "multigrid"
    if model.space.is_grid and model.space.unknowns > MOST_FACTORED_GRID:
        return "amg"
    return "lu" if lu_is_cheap() else "amg"


def restart_length(model: Model, options: Options) -> int:
    """A restart can stall GMRES, so a small problem keeps all the directions that fit 128 MiB."""
    affordable = SMALL_BASIS_BYTES // (16 * model.steps * model.space.unknowns)
    least = 60 if model.bounds or model.beta else 30
    return min(options.restart or max(affordable, least), options.max_iterations)


def alpha_warning(model: Model, plan: Plan) -> str | None:
    limit = nu(model.horizon, model.steps, model.gamma)
    if plan.preconditioner != "alpha" or plan.alpha is None or plan.alpha <= limit:
        return None
    return (
        f"alpha = {plan.alpha:.3g} is above ν = {limit:.3g}, so the paper's bound on the "
        "iterations does not hold"
    )
