"""The methods, one file each: a `Planner` for its choices and memory, and the `Method` it builds.

To add one, write its file and name it in `_plan.METHODS`. `pcg` has a further file for its solve,
and `gmres` one for each of its preconditioners. A file is imported only when a run comes to it.
"""

from importlib import import_module

from .._optimality.model import Model
from .._plan import METHODS, WHOLE_SYSTEMS
from .._planning.planner import Planner
from .._problem.options import Options


def planner_for(
    model: Model, options: Options, ranks: int, room: float, saved: str | None = None
) -> Planner:
    """`saved` is the system that any checkpoint of this problem iterates on. To resume it, `auto`
    keeps to its method and its preconditioner."""
    resumed = next((name for name, system in WHOLE_SYSTEMS.items() if system == saved), None)
    method = options.method
    if method == "auto":
        needs_gmres = resumed or options.preconditioner in WHOLE_SYSTEMS
        method = "gmres" if needs_gmres else _suitable(model, options, saved)
    if method == "gmres":
        kind = _gmres_planner(model, options, ranks, room, resumed)
    else:
        kind = _planner_named(method)
    return kind(model, options, ranks, room, replan=planner_for)


def _suitable(model: Model, options: Options, saved: str | None) -> str:
    methods = (name for name in METHODS if _planner_named(name).suits(model, options))
    first = next(methods)
    if saved is None:
        return first
    return next(
        (name for name in (first, *methods) if _planner_named(name).iterates_on == saved), first
    )


def _planner_named(method: str) -> type[Planner]:
    return getattr(import_module(f".{method}", __name__), METHODS[method])


def _gmres_planner(
    model: Model, options: Options, ranks: int, room: float, resumed: str | None
) -> type[Planner]:
    from .gmres import takes_lines

    if takes_lines(model, options, ranks, room, resumed):
        from .gmres_lines import LinesPlanner

        return LinesPlanner
    from .gmres_coupled import CoupledPlanner

    return CoupledPlanner
