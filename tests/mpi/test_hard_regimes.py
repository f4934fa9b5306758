"""With every option on auto: the iterations, and the error against the direct solve."""

import warnings
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp

from pint_mpi import ConvergenceError, Grid, Matrices, Neumann, Problem, Solver, SolverWarning
from pint_mpi._methods import pcg

from agreement import check
from problems import finite_elements, rough

pytestmark = pytest.mark.slow


def disc(t, x, y):
    return np.hypot(x - 0.5 - np.cos(2 * np.pi * t) / 4, y - 0.5 - np.sin(2 * np.pi * t) / 4) < 0.15


@pytest.mark.parametrize("gamma", [1e-8, 1e-5, 1e-2, 10])
@pytest.mark.parametrize("mesh", [(2, 1, 3), (2, 2, 2), (3, 1, 2), (3, 2, 1)])
def test_finite_elements(mesh, gamma):
    assert check(rough(finite_elements(*mesh), steps=12, gamma=gamma)).iterations <= 15


def test_a_hundred_thousand_steps():
    problem = rough(Grid(4, diffusion=lambda x: 1 + x), steps=100_000, gamma=1e-2)
    summary = check(problem)
    assert summary.preconditioner == "banded"
    assert summary.iterations <= 15


@pytest.mark.parametrize(
    ("boundary", "gamma", "most"),
    [
        (None, 1e-6, 35),
        (None, 1e-8, 60),
        ({"all": Neumann()}, 1e-6, 60),
        ({"all": Neumann()}, 1e-8, 90),
    ],
)
def test_control_on_a_small_patch(boundary, gamma, most):
    def patch(x, y):
        return (abs(x - 0.5) < 0.15) & (abs(y - 0.5) < 0.15)

    grid = Grid((32, 32), boundary=boundary)
    problem = Problem(grid, horizon=1, steps=10, gamma=gamma, target=disc, control_region=patch)
    assert check(problem).iterations <= most


GRIDS = {
    "layer": Grid((20, 20), diffusion=lambda x, y: np.where(x > 0.43, 1e4, 1)),
    "chequers": Grid(
        (20, 20), diffusion=lambda x, y: 100 ** np.sign(np.sin(11 * x + 1) * np.cos(13 * y))
    ),
    "thin": Grid((20, 20), extent=((0, 1), (0, 0.02)), diffusion=lambda x, y: 1 + x),
    "long": Grid((20, 20), extent=((0, 50), (0, 1)), boundary={"all": Neumann()}),
}


@pytest.mark.parametrize("gamma", [1e-1, 1e-4])
@pytest.mark.parametrize("name", GRIDS)
def test_jumps_and_stretched_cells(name, gamma):
    problem = Problem(
        GRIDS[name], horizon=1, steps=9, gamma=gamma, target=lambda t, x, y: np.sin(3 * x) > t
    )
    assert check(problem).iterations <= 25


def multilinear(cells, lengths):
    """Elements on an insulated box, whose matrices are Kronecker products."""
    stiffnesses, masses, ones = [], [], np.ones(cells)
    middle = np.r_[1, 2 * ones[1:], 1]
    for width in np.divide(lengths, cells):
        stiffnesses.append(sp.diags_array([-ones, middle, -ones], offsets=[-1, 0, 1]) / width)
        masses.append(sp.diags_array([ones, 2 * middle, ones], offsets=[-1, 0, 1]) * width / 6)
    terms = [[*masses[:k], along, *masses[k + 1 :]] for k, along in enumerate(stiffnesses)]
    nodes = np.meshgrid(*(np.linspace(0, length, cells + 1) for length in lengths), indexing="ij")
    return Matrices(
        sum(reduce(sp.kron, term) for term in terms),
        reduce(sp.kron, masses),
        coordinates=np.stack(nodes, axis=-1).reshape(-1, len(lengths)),
    )


@pytest.mark.parametrize(
    ("cells", "lengths"), [(32, (1, 0.1)), (150, (1, 0.1)), (16, (1, 1, 0.1)), (16, (1, 0.1, 0.1))]
)
def test_amg_on_stretched_multilinear_elements(cells, lengths):
    problem = Problem(
        multilinear(cells, lengths), horizon=1, steps=4, gamma=1e-3, target="t*sin(3*x)"
    )
    cycled, exact = (Solver(problem, spatial_solver=name).solve().summary for name in ("amg", "lu"))
    assert cycled.iterations <= 30
    assert cycled.objective == pytest.approx(exact.objective, rel=1e-8)


def test_factors_take_over_from_a_cycle_that_stalls(monkeypatch):
    """Signs that alternate at random hide the smooth errors from classical coarsening."""
    monkeypatch.setattr(pcg.PcgPlanner, "lu_is_cheap", lambda *_: False)
    space, rng = multilinear(40, (1, 1)), np.random.default_rng(0)
    signs = sp.diags_array(rng.choice([-1.0, 1.0], 41**2))
    space = Matrices(signs @ space.stiffness @ signs, signs @ space.mass @ signs)
    problem = rough(space, steps=4, gamma=1)
    with warnings.catch_warnings(action="ignore", category=SolverWarning):
        summary = check(problem)
    assert summary.spatial_solver == "lu"
    assert "spatial_solver amg did not converge, so lu has taken over" in summary.warnings
    with pytest.raises(ConvergenceError, match="max_iterations = 60"):
        Solver(problem, spatial_solver="amg", max_iterations=60).solve()
