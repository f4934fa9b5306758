"""With every option on auto: the iterations, and the error against the direct solve."""

import numpy as np
import pytest

from pint_mpi import Grid, Neumann, Problem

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
