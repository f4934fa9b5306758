"""Some rows of a matrix, assembled by themselves, are those of the whole."""

import numpy as np
import pytest

from pint_mpi import Dirichlet, Mesh, Problem, Robin
from pint_mpi._optimality.model import Model

from problems import box, corner, mixed_boundary, part, wavy

FLOW = {"velocity": (90, wavy), "capacity": wavy, "reaction": wavy}
MATERIALS = {"soft": {"capacity": 0.4}, "hard": {"conductivity": 5, "reaction": 2}}
BOUNDARY = {"left": Dirichlet(1), "all": Robin(wavy)}
SPACES = {
    "1d": box((9,), diffusion=wavy, boundary=mixed_boundary(1)),
    "2d": box(
        (7, 5), diffusion=1 + np.arange(48).reshape(8, 6), boundary=mixed_boundary(2), **FLOW
    ),
    "3d": box((4, 2, 5), diffusion=wavy, boundary=mixed_boundary(3)),
    "triangles": Mesh(part("triangle", 1, 4), conductivity=0.1, boundary=BOUNDARY, **FLOW),
    "tetrahedra": Mesh(
        part("tetra", 2, 2), conductivity=wavy, capacity=3, materials=MATERIALS, boundary=BOUNDARY
    ),
}


@pytest.mark.parametrize("name", SPACES)
def test_any_rows(name):
    problem = Problem(SPACES[name], horizon=1, steps=2, gamma=1, target=0, control_region=corner)
    model, rng = Model(problem), np.random.default_rng(0)
    space = model.space
    for matrix in (space.mass, space.plain_mass, space.stiffness, model.control.weight):
        whole = matrix.sparse.toarray()
        for count in (0, 1, 1, 2, 2, 3, 3, space.unknowns // 2):
            chosen = np.isin(np.arange(space.unknowns), rng.choice(space.unknowns, count))
            rows = matrix.rows(np.flatnonzero(chosen)).toarray()
            np.testing.assert_allclose(rows, whole * chosen[:, None], atol=1e-14 * whole.max())


def test_a_meshs_graph_has_the_pattern_of_its_mass():
    space = Model(Problem(SPACES["triangles"], horizon=1, steps=2, gamma=1, target=0)).space
    assert np.array_equal(space.graph().toarray(), space.mass.sparse.toarray() != 0)
