"""Step (b): the spatial solvers' memory and set-up, on all of space or on parts of it."""

from functools import partial

from .._errors import InputError
from .._optimality.model import Model
from .._parallel.division import Division
from .._parallel.parts import Parts
from .._parallel.team import Team
from .._shifted import ShiftedFactory
from .._shifted.algebraic import Algebraic
from .._shifted.cycle import ByCycle, hierarchy, repeats_needed
from .._shifted.exact import BySines, by_factors
from .._shifted.geometric import Geometric
from .._space import partition
from .._space.operators import Operator
from .._types import Sparse
from .memory import Need

CYCLES = ("multigrid", "amg")
MOST_FACTOR_ENTRIES = 3e6  # a larger factor takes far longer to make than AMG does to solve
# With over this many entries a row, as in a plane and in a solid, so many unknowns have larger
# factors than that. Their ordering, which would take seconds, is then not looked for.
MOST_ORDERED = ((4, 100_000), (12, 16_000))
# Measured: what a hierarchy takes at its peak, for each entry of the matrices and for each unknown.
HIERARCHY_BYTES = {"multigrid": 70, "amg": 50}
LEVEL_BYTES = {"multigrid": 200, "amg": 900}


def check_choice(model: Model, name: str) -> None:
    if name == "multigrid" and not model.space.is_grid:
        raise InputError("spatial_solver multigrid needs a grid; for matrices use lu or amg")


def on_parts(model: Model) -> str:
    """`auto`'s choice where space is to be divided."""
    return "multigrid" if model.space.is_smooth and model.space.symmetric else "amg"


def lu_is_cheap(model: Model, systems: int, room: float) -> bool:
    space = model.space
    row = max(space.mass.entries, space.stiffness.entries) / space.unknowns
    if any(row > entries and space.unknowns > most for entries, most in MOST_ORDERED):
        return False
    fits_twice = 2 * need(model, "lu", systems).factors <= room
    return fits_twice and model.ordering.entries <= MOST_FACTOR_ENTRIES


def need(model: Model, name: str, systems: int, space_ranks: int = 1) -> Need:
    """For a rank with this many complex systems, on one of that many parts of space."""
    space = model.space
    sets = 1 if space.symmetric else 2  # the adjoint has its own
    if name == "lu":
        return Need(factors=sets * model.ordering.complex_bytes(systems, space.symmetric))
    if name not in CYCLES:
        return Need()
    peak = HIERARCHY_BYTES[name] * (space.stiffness.entries + space.mass.entries)
    peak += LEVEL_BYTES[name] * space.unknowns
    return Need(fixed=sets * peak / space_ranks)


def divide(model: Model, team: Team, parts: int) -> Division:
    """Collective."""
    if model.space.is_grid:
        return Division(team, parts, partition.boxes(model.space.box, parts))
    owners = team.on_first(lambda: partition.graph_parts(model.space.graph(), parts))
    return Division(team, parts, owners)


def factory(
    model: Model, name: str, parts: Parts, shift: float, shifted: Operator
) -> ShiftedFactory:
    """Solvers for M and A + shift `shifted`. With `sine`, that last matrix must be M₀."""
    space = model.space
    if name == "sine" and space.sine:
        return partial(BySines, space.sine, space.mass.factor, shift / space.capacity)
    stiffness = space.stiffness.divided(parts) + shift * shifted.divided(parts)
    return _for_matrices(model, name, parts, stiffness, for_pcg=shift > 0)


def stepper_factories(
    model: Model, name: str, parts: Parts
) -> tuple[ShiftedFactory, ShiftedFactory | None]:
    """Solvers for M and A; and for M and Aᵀ, unless A is symmetric."""
    ahead = factory(model, name, parts, 0, model.space.plain_mass)
    if model.space.symmetric:
        return ahead, None
    return ahead, _for_matrices(model, name, parts, model.adjoint_stiffness.divided(parts))


def _for_matrices(
    model: Model, name: str, parts: Parts, stiffness: Sparse, for_pcg: bool = False
) -> ShiftedFactory:
    space, mass = model.space, model.space.mass.divided(parts)
    if name == "lu":
        return partial(by_factors, mass, stiffness, model.ordering)
    coarsen = Geometric(space.box) if name == "multigrid" else Algebraic(space.symmetric)
    levels = hierarchy(mass, stiffness, parts, coarsen, space.symmetric)
    repeats = repeats_needed(levels, mass, stiffness) if for_pcg and name == "amg" else 1
    return partial(ByCycle, levels, repeats=repeats)
