"""Parallel-in-time optimal control of parabolic PDEs on MPI.

The names in `__all__` are the whole Python interface; all else is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import _threads

if TYPE_CHECKING:
    from ._errors import ConvergenceError, InputError, SolverWarning, Stopped
    from ._problem.problem import Problem
    from ._problem.spaces import Dirichlet, Grid, Matrices, Mesh, Neumann, Robin
    from ._solver.solution import Solution
    from ._solver.solver import Solver
    from ._solver.summary import Summary

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "Dirichlet",
    "Grid",
    "InputError",
    "Matrices",
    "Mesh",
    "Neumann",
    "Problem",
    "Robin",
    "Solution",
    "Solver",
    "SolverWarning",
    "Stopped",
    "Summary",
]

_HOMES = {
    "._errors": ("ConvergenceError", "InputError", "SolverWarning", "Stopped"),
    "._problem.problem": ("Problem",),
    "._problem.spaces": ("Dirichlet", "Grid", "Matrices", "Mesh", "Neumann", "Robin"),
    "._solver.solution": ("Solution",),
    "._solver.solver": ("Solver",),
    "._solver.summary": ("Summary",),
}

_threads.default_to_one()


def __getattr__(name: str) -> object:
    """Import on first use, so that only `Solver` starts MPI."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
