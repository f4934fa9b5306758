"""Step (b): which spatial solver `auto` takes, its memory, and how it is built."""

import math
from functools import partial

from .._errors import InputError
from .._kernels import LANES
from .._optimality.model import Model
from .._shifted import ShiftedFactory
from .._shifted.coarsening import Algebraic, Geometric
from .._shifted.cycle import ByCycle, Hierarchy
from .._shifted.exact import BySines, by_factors
from .._space.operators import Operator
from .._types import Sparse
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
    return "lu" if lu_is_cheap(model, systems, room) else "amg"


def lu_is_cheap(model: Model, systems: int, room: float) -> bool:
    fits_twice = 2 * need(model, "lu", systems).factors <= room
    return fits_twice and model.ordering.entries <= MOST_FACTOR_ENTRIES


def savings(whole: Need) -> list[str]:
    if whole.factors > whole.total / 4:
        return ["--spatial-solver amg or multigrid, which store no factors"]
    return []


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
    hierarchies = 1 if space.symmetric else 2
    return Need(fixed=(hierarchies * HIERARCHY_BYTES - counted) * entries + coarsening)


def useful_ranks(name: str, systems: int) -> int:
    return math.ceil(systems / LANES) if name in CYCLES else systems


def factory(model: Model, name: str, shift: float, shifted: Operator) -> ShiftedFactory:
    """Solvers for M and A + shift `shifted`. With `sine`, that last matrix must be M₀."""
    space = model.space
    if name == "sine" and space.sine:
        return partial(BySines, space.sine, space.mass.factor, shift / space.capacity)
    return _for_matrices(model, name, space.stiffness.sparse + shift * shifted.sparse)


def stepper_factories(model: Model, name: str) -> tuple[ShiftedFactory, ShiftedFactory | None]:
    """Solvers for M and A; and for M and Aᵀ, unless A is symmetric."""
    space = model.space
    if name == "sine":
        return factory(model, name, 0, space.plain_mass), None
    ahead = _for_matrices(model, name, space.stiffness.sparse)
    if space.symmetric:
        return ahead, None
    return ahead, _for_matrices(model, name, model.adjoint_stiffness.sparse)


def _for_matrices(model: Model, name: str, stiffness: Sparse) -> ShiftedFactory:
    space = model.space
    if name == "lu":
        return partial(by_factors, space.mass.sparse, stiffness, model.ordering)
    coarsen = Geometric(space.box) if name == "multigrid" else Algebraic(space.symmetric)
    return partial(ByCycle, Hierarchy(space.mass.sparse, stiffness, coarsen, space.symmetric))
