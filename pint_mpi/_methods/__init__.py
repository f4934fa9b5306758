"""The methods, one file each: a `Planner` for its choices and memory, and the `Method` it builds.

To add one, write its file and name it in `_plan.METHODS`.
"""

from importlib import import_module

from .._optimality.model import Model
from .._plan import METHODS, WHOLE_SYSTEMS
from .._planning.planner import Planner
from .._problem.options import Options


def planner_for(model: Model, options: Options, saved: list[str]) -> type[Planner]:
    """`saved` are the systems that this problem's checkpoints iterate on. To resume one, `auto`
    keeps to its method and its preconditioner."""
    if options.method not in ("auto", "gmres"):
        return planner_named(options.method)
    resumed = [name for name, system in WHOLE_SYSTEMS.items() if system in saved[:1]]
    if resumed:
        from .gmres import CoupledResumer, LinesResumer

        return LinesResumer if resumed == ["lines"] else CoupledResumer
    if options.method == "gmres" or options.preconditioner in WHOLE_SYSTEMS:
        return planner_named("gmres")
    suitable = [kind for kind in map(planner_named, METHODS) if kind.suits(model, options)]
    return next((kind for kind in suitable if kind.iterates_on in saved[:1]), suitable[0])


def planner_named(method: str) -> type[Planner]:
    return getattr(import_module(f".{method}", __name__), METHODS[method])
