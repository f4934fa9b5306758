"""The user's own matrices: what is refused, what is doubted, and the space that they make."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._problem.checks import Named, blaming, named
from .._problem.fields import Sampler, region
from .._problem.points import Points
from .._problem.problem import Problem
from .._problem.spaces import Matrices
from .._types import Array, Sparse
from . import diagnosis
from .diagnosis import is_symmetric, some_nodes, symmetrised
from .domain import Nodes
from .operators import Compressed, Diagonal, Operator, identity
from .shapes import read_coordinates, read_elements, read_matrix, shape_of, square_size
from .space import Influx, Space, block

# How far a_ij may differ from a_ji, relative to sqrt(a_ii a_jj), and count as round-off. A
# stiffness beyond it is solved as it stands, by GMRES. A mass has no such way out, so it gets more
# room.
STIFFNESS_ASYMMETRY = 1e-10
MASS_ASYMMETRY = 1e-6
HOLDING_RATE = 1e12  # a node that decays this many times over the horizon is as good as held
_MIRROR = "If it is one half of a symmetric matrix, write mirror = true"


def discretise_matrices(given: Matrices, problem: Problem) -> Space:
    stiffness, mass = named(given.stiffness, "stiffness"), named(given.mass, "mass")
    with blaming(stiffness.name):
        nodes = square_size(stiffness.value, mass.value)
    geometry = _geometry(given, nodes)
    with blaming(mass.name):
        whole_mass = _read_mass(mass.value, nodes)
    with blaming(stiffness.name):
        whole_stiffness = read_matrix(stiffness.value)
    if given.mirror:
        whole_mass, whole_stiffness = map(diagnosis.mirrored, (whole_mass, whole_stiffness))
    coordinates = tuple(geometry["coordinates"].T) if "coordinates" in geometry else ()
    points = Points((nodes,), coordinates, problem.gamma, problem.horizon, problem.steps)
    free = _free_nodes(given, points)
    with blaming(mass.name):
        free_mass = _free_mass(whole_mass, free)
    inertia = free_mass.main_diagonal() / problem.horizon
    with blaming(stiffness.name):
        free_stiffness, symmetric = _free_stiffness(whole_stiffness, free, inertia)
    if given.mirror is None and not symmetric and diagnosis.is_half_of_a_stiffness(whole_stiffness):
        points.warn(
            f"{stiffness.name}: it is triangular, and is solved as it stands. {_MIRROR}; "
            "if not, mirror = false"
        )
    _doubt_cleared_rows(Named(whole_stiffness, stiffness.name), free, inertia, points)
    space = Space(
        points,
        (free,) if len(free) < nodes else (slice(None),),
        (len(free),),
        free_mass,
        Compressed(free_stiffness),
        symmetric,
        geometry,
        Nodes(points, whole_mass, geometry.get("elements")),
        mass_name=mass.name,
    )
    if given.fixed_value is not None and len(free) < nodes:
        _hold(named(given.fixed_value, "fixed_value"), space, whole_mass, whole_stiffness)
    if problem.load is not None:
        load = Sampler(named(problem.load, "load"), points, space.free)
        if not load.is_zero:
            space.influxes.append(Influx((slice(None),), np.ones(1), load))
    return space


def _hold(field: Named, space: Space, mass: Sparse, stiffness: Sparse) -> None:
    free = space.free_nodes
    fixed = np.delete(np.arange(mass.shape[0]), free)
    values = Sampler(field, space.points, (fixed,))
    space.hold_at(values, mass, stiffness)
    if not values.is_zero and not stiffness[free][:, fixed].count_nonzero():
        space.points.warn(
            f"{field.name}: it cannot reach the other nodes through the stiffness, whose columns "
            "at the fixed nodes are empty. Export the matrices before the boundary conditions are "
            "applied, or give the right-hand side that came with them as `load`"
        )


def _geometry(given: Matrices, nodes: int) -> dict[str, Array]:
    geometry = {}
    for key, read in (("coordinates", read_coordinates), ("elements", read_elements)):
        value, name = named(getattr(given, key), key)
        if value is not None:
            with blaming(name):
                geometry[key] = read(value, nodes)
    return geometry


def _read_mass(value: Any, nodes: int) -> Sparse:
    """A matrix, or the diagonal of a lumped one."""
    if value is None:
        return identity(nodes).sparse
    shape = shape_of(value)
    if shape in ((1, nodes), (nodes, 1)):
        return Diagonal(read_matrix(value).toarray()).sparse
    if shape != (nodes, nodes):
        raise InputError(f"it has shape {shape}, but the stiffness has {(nodes, nodes)}")
    return read_matrix(value)


def _free_nodes(given: Matrices, points: Points) -> Array:
    if given.fixed is None:
        return np.arange(points.shape[0])
    fixed = named(given.fixed, "fixed")
    free = np.flatnonzero(~region(fixed, points))
    if not free.size:
        raise InputError(f"{fixed.name}: every node is fixed")
    return free


def _free_mass(whole: Sparse, free: Array) -> Operator:
    """`mass.py` completes the test of definiteness."""
    matrix, nodes = block(whole, free), whole.shape[0]
    diagonal = matrix.diagonal()
    if diagonal.min() < 0:
        raise InputError(
            f"it is not positive definite: its diagonal is negative at "
            f"{some_nodes(free[diagonal < 0])}, down to {diagonal.min():g}"
        )
    if not diagonal.all():
        raise InputError(
            f"it is not positive definite: its diagonal is 0 at {some_nodes(free[diagonal == 0])}. "
            f"A Dirichlet node, or one in no element, must be fixed: "
            f"{_how_to_fix(free[diagonal == 0], free, nodes)}"
        )
    if not is_symmetric(matrix, MASS_ASYMMETRY):
        message = "it is not symmetric, so it is not positive definite"
        cleared = free[diagnosis.cleared_rows(whole)[free]]
        if diagnosis.is_triangular(whole):
            message += f". It is triangular. {_MIRROR}"
        elif cleared.size:
            message += f". It has Dirichlet rows at {some_nodes(cleared)}: "
            message += _how_to_fix(cleared, free, nodes)
        raise InputError(message)
    lumped = matrix.count_nonzero() == len(diagonal)
    return Diagonal(diagonal) if lumped else Compressed(symmetrised(matrix))


def _free_stiffness(whole: Sparse, free: Array, inertia: Array) -> tuple[Sparse, bool]:
    """The matrix on the unknowns, and whether it is symmetric."""
    matrix = block(whole, free)
    if diagnosis.has_wrong_sign(matrix, inertia):
        raise InputError(
            "its diagonal is negative, so it is not positive semi-definite. "
            "For a model M y' = A y, give −A (scale = -1)"
        )
    if not is_symmetric(matrix, STIFFNESS_ASYMMETRY):
        return matrix, False
    negative = diagnosis.negative_rows(matrix, inertia)
    if negative.any():
        raise InputError(
            f"it is not positive semi-definite: its diagonal is negative at "
            f"{some_nodes(free[negative])}, down to {matrix.diagonal().min():g}"
        )
    return symmetrised(matrix), True


def _doubt_cleared_rows(stiffness: Named, free: Array, inertia: Array, points: Points) -> None:
    """Such a row holds its node in a steady solve, but not beside a mass and a control."""
    whole = stiffness.value
    drifts = whole.diagonal()[free] < HOLDING_RATE * inertia
    cleared = free[diagnosis.cleared_rows(whole)[free] & drifts]
    if cleared.size:
        points.warn(
            f"{stiffness.name}: it has identity rows, with nothing off the diagonal, at "
            f"{some_nodes(cleared)}. Such rows do not hold a node: it still moves with the "
            f"control. For Dirichlet nodes, {_how_to_fix(cleared, free, whole.shape[0])}"
        )


def _how_to_fix(these: Array, free: Array, nodes: int) -> str:
    if nodes > 20:
        return "give `fixed`, as a formula in the coordinates or an array with 1 at those nodes"
    mask = np.isin(np.arange(nodes), np.setdiff1d(free, these), invert=True)
    return f"write fixed = {mask.astype(int).tolist()}"
