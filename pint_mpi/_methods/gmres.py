"""GMRES on the coupled system: what it serves, and the choice between its two preconditioners."""

import math

from .._errors import InputError
from .._optimality.model import Model
from .._plan import MOST_AMPLITUDES
from .._planning import spatial
from .._planning.planner import Planner
from .._problem.options import Options


class GmresPlanner(Planner):
    """What the two preconditioners' planners share."""

    @staticmethod
    def suits(model: Model, options: Options) -> bool:
        return True

    @property
    def context(self) -> str:
        obstacle = self.model.schur_obstacle
        return f"a problem with {obstacle}, which needs GMRES" if obstacle else "GMRES"

    def require_gmres(self) -> None:
        """Refuse what neither preconditioner serves."""
        if self.model.gmres_obstacle and not lines_serve(self.model):
            raise InputError(_needs_condensing(self.model, self.options))
        self.allow(self.context, preconditioner=["lines", "coupled"], alpha=[], layout=["time"])


def takes_lines(
    model: Model, options: Options, ranks: int, room: float, resumed: str | None
) -> bool:
    """Or else `coupled`. `resumed` is the preconditioner that any checkpoint was made with."""
    if options.preconditioner != "auto":
        return options.preconditioner == "lines"
    if not lines_serve(model):
        return False
    if model.gmres_obstacle:
        return True
    divides_time = options.layout == "time" or options.space_ranks not in (None, ranks)
    if divides_time or options.spatial_solver == "lu" or options.restart:
        return False
    if options.spatial_solver != "auto" or (options.space_ranks or 1) > 1:
        return True
    if resumed:
        return resumed == "lines"
    return not _coupled_wins(model, ranks, room)


def _coupled_wins(model: Model, ranks: int, room: float) -> bool:
    """Where the cycle is weak, if the factors are cheap. Under bounds they are no help."""
    is_weak = not model.control.everywhere and (model.beta or not model.observation.everywhere)
    if model.bounds is not None or not is_weak:
        return False
    systems = 8 * math.ceil(model.steps / ranks)  # in those of the state alone
    return spatial.lu_is_cheap(model, systems, room)


def lines_serve(model: Model) -> bool:
    is_plain = model.rates is None and not model.delta and model.limits is None
    return is_plain and model.control.devices is None


def _needs_condensing(model: Model, options: Options) -> str:
    if model.control.devices is None:
        obstacle = "a rate" if model.rates is not None else "a smoothness"
        needs = (
            f"only method condensed serves {'limits on the state' if model.limits else obstacle}"
        )
        return f"{needs}, and it needs actuators, not a distributed control"
    needs = f"only method condensed serves {model.gmres_obstacle}"
    if options.method != "auto":
        return f"{needs}; use that or auto"
    return (
        f"{needs}, and its dense programme suits up to {MOST_AMPLITUDES:,} amplitudes, but "
        f"{model.steps:,} steps × {model.control.size:,} actuators are more. Use fewer, or ask for "
        "--method condensed and allow for time that grows as the cube of that number"
    )
