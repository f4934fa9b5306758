"""Step (b): which spatial solver `auto` takes, its memory, and how it is built."""

import math
from functools import partial

from .._errors import InputError
from .._kernels import LANES
from .._optimality.model import Model
from .._shifted import ShiftedFactory
from .._shifted.coarsening import Geometric, algebraic
from .._shifted.cycle import ByCycle, Hierarchy
from .._shifted.exact import BySines, by_factors
from .._space.operators import Operator
from .memory import ENTRY_BYTES, Need

CYCLES = ("multigrid", "amg")
# On a larger grid, AMG's extra iterations cost far less than the factors would.
MOST_FACTORED_GRID = 10_000
MOST_FACTOR_ENTRIES = 3e6  # a larger factor takes far longer to make than AMG does to solve
# Measured: what a hierarchy keeps for each entry of the matrices, and AMG for each unknown.
HIERARCHY_BYTES, AMG_NODE_BYTES = 100, 800


def check_choice(model: Model, name: str) -> None:
    if name == "multigrid" and not model.space.is_grid:
        raise InputError("spatial_solver multigrid needs a grid; for matrices use lu or amg")


def without_sines(model: Model, systems: int, room: float) -> str:
    """`auto`'s choice, for a rank that has this many systems and bytes for their factors."""
    if model.space.is_smooth:
        return "multigrid"
    if model.space.is_grid and model.space.unknowns > MOST_FACTORED_GRID:
        return "amg"
    fits_twice = 2 * need(model, "lu", systems).factors <= room
    return "lu" if fits_twice and model.ordering.entries <= MOST_FACTOR_ENTRIES else "amg"


def need(model: Model, name: str, systems: int) -> Need:
    """For a rank with this many complex systems."""
    space = model.space
    if name == "lu":
        return Need(factors=model.ordering.complex_bytes(systems, space.symmetric))
    if name not in CYCLES:
        return Need()
    entries = space.stiffness.sparse.nnz + space.mass.sparse.nnz
    counted = 0 if space.is_grid else ENTRY_BYTES  # with the problem
    coarsening = AMG_NODE_BYTES * space.unknowns if name == "amg" else 0
    return Need(fixed=(HIERARCHY_BYTES - counted) * entries + coarsening)


def useful_ranks(name: str, systems: int) -> int:
    return math.ceil(systems / LANES) if name in CYCLES else systems


def factory(model: Model, name: str, shift: float, shifted: Operator) -> ShiftedFactory:
    """Solvers for M and A + shift `shifted`. With `sine`, that last matrix must be M₀."""
    space = model.space
    if name == "sine" and space.sine:
        return partial(BySines, space.sine, space.mass.factor, shift / space.capacity)
    mass, stiffness = space.mass.sparse, space.stiffness.sparse + shift * shifted.sparse
    if name == "lu":
        return partial(by_factors, mass, stiffness, model.ordering)
    coarsen = Geometric(space.box) if name == "multigrid" else algebraic
    return partial(ByCycle, Hierarchy(mass, stiffness, coarsen))
