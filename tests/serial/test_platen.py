"""The example of the tutorial, against scikit-fem's assembly and dense time stepping."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass, unit_load

from pint_mpi import Problem, Solver

EXAMPLES = Path(__file__).parents[2] / "examples"
HEATERS = ["left", "middle", "right"]
STEPS, TAU, GAMMA = 40, 30, 1e-5


def assembled():
    """M, A, B and Q."""
    source = meshio.gmsh.read(EXAMPLES / "platen.msh")
    mesh = skfem.MeshTet(1e-3 * source.points.T.copy(), source.cells_dict["tetra"].T.copy())
    materials = {"block": (170, 2.4e6), "plate": (16, 3.8e6)} | dict.fromkeys(HEATERS, (30, 3e6))
    parts = {
        name: skfem.Basis(mesh, mesh.elem(), elements=source.cell_sets_dict[name]["tetra"])
        for name in materials
    }

    def surface(test):
        facets = mesh.facets_satisfying(lambda x: test(x[2]), boundaries_only=True)
        return mass.assemble(skfem.FacetBasis(mesh, mesh.elem(), facets=facets))

    M = sum(c * mass.assemble(parts[name]) for name, (_, c) in materials.items())
    A = sum(k * laplace.assemble(parts[name]) for name, (k, _) in materials.items())
    A += 15 * surface(lambda z: z > 1e-9) + 3 * surface(lambda z: z < 1e-9)
    B = np.column_stack([unit_load.assemble(parts[name]) for name in HEATERS])
    return M, A, B / B.sum(axis=0), surface(lambda z: z > 0.025 - 1e-9)


def optimum():
    """Bounded least squares in the heaters' responses, with temperatures counted from 20 °C."""
    M, A, B, Q = assembled()
    face = np.flatnonzero(Q.diagonal() > 1e-12)
    root = np.linalg.cholesky(Q[face][:, face].toarray()).T
    lu, state = splu((M + TAU / 2 * A).tocsc()), 0 * B
    responses = np.zeros((STEPS, len(face), STEPS, 3))
    for lag in range(STEPS):
        mean = lu.solve(M @ state + TAU / 2 * B * (lag == 0))
        state = 2 * mean - state
        responses[np.arange(lag, STEPS), :, np.arange(STEPS - lag)] = root @ mean[face]
    target = np.interp(TAU * (np.arange(STEPS) + 0.5), [0, 600], [0, 130])
    matrix = np.vstack([responses.reshape(-1, 3 * STEPS), GAMMA**0.5 * np.eye(3 * STEPS)])
    right = np.concatenate([np.outer(target, root.sum(axis=1)).ravel(), np.zeros(3 * STEPS)])
    result = lsq_linear(matrix, right, (0, 75), "bvls", 1e-13)
    return TAU * result.cost, result.x.reshape(STEPS, 3)


def test_the_platen_gets_the_optimal_schedule():
    solution = Solver(Problem.from_file(EXAMPLES / "platen.toml")).solve()
    objective, control = optimum()
    assert objective == pytest.approx(50.3319595, rel=1e-8)
    assert solution.summary["objective"] == pytest.approx(objective, rel=1e-7)
    assert solution.control == pytest.approx(control, abs=1e-3)
    assert solution.control.max() == 75
    assert solution.control[:, 0] == pytest.approx(solution.control[:, 2], abs=0.1)
