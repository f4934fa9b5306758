"""The paper's theorems, on the product's own operators, and some rows of its tables."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.paper_tables import PRECONDITIONERS, deviation, printed_rows, rerun
from benchmarks.spectrum import dense, operators, spectrum
from pint_mpi import Grid, Problem
from pint_mpi._krylov.pcg import PcgState, pcg
from pint_mpi._preconditioners.circulant import nu

from problems import box, corner, finite_elements, mixed_boundary, rough, wavy

pytestmark = pytest.mark.filterwarnings("ignore:alpha")
SMALL_ROWS = [row for row in printed_rows() if row["unknowns"] == 961 and row["steps"] == 200]


@pytest.fixture(params=[(n, gamma) for n in (1, 12, 13) for gamma in (1e-9, 1e-4, 1)], ids=str)
def problem(request):
    steps, gamma = request.param
    return Problem(Grid(12, diffusion=wavy), horizon=1.7, steps=steps, gamma=gamma)


def limit(problem):
    return nu(problem.horizon, problem.steps, problem.gamma)


def test_nu_is_the_papers(problem):
    tau, gamma, horizon = problem.horizon / problem.steps, problem.gamma, problem.horizon
    terms = (
        tau / (24 * gamma**0.5),
        tau**1.5 / (2 * (6 * gamma) ** 0.5 * horizon),
        tau**2 / (8 * (3 * gamma) ** 0.5 * horizon),
    )
    assert limit(problem) == pytest.approx(min(*terms, 1 / 3))


@pytest.mark.parametrize("steps", [1, 6, 7])
def test_the_operators_are_the_papers_matrices(steps):
    cells, gamma, alpha, tau = 5, 0.01, 0.03, 1 / steps
    eye, eta = np.eye(steps * (cells - 1)), gamma / tau
    laplacian = cells**2 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    q = np.where(lag == 0, 1, 2 * (-1.0) ** (lag % steps))
    g, g_alpha = (
        np.kron(2 * q * np.where(lag < 0, a, 1), np.eye(4))
        + tau * np.kron(np.eye(steps), laplacian)
        for a in (0, alpha)
    )
    r = tau**0.5 * eye + eta**0.5 * g_alpha
    problem = Problem(Grid(cells), horizon=1, steps=steps, gamma=gamma)
    schur, inverse = dense(operators(problem, preconditioner="alpha", alpha=alpha))
    np.testing.assert_allclose(eta * cells * schur, tau * eye + eta * g @ g.T, atol=1e-12)
    np.testing.assert_allclose(inverse / (eta * cells) @ r @ r.T, eye, atol=1e-10)


def test_the_spectrum_with_p(problem):
    values = spectrum(problem, preconditioner="sequential")
    assert 0.5 - 1e-9 <= values.min() <= values.max() <= 1 + 1e-9


@pytest.mark.parametrize("share", [1, 0.5, 0.01])
def test_the_spectrum_with_p_alpha(problem, share):
    values = spectrum(
        problem, preconditioner="alpha", alpha=share * limit(problem), spatial_solver="lu"
    )
    assert 3 / 8 <= values.min() <= values.max() <= 3 / 2


def test_an_alpha_above_nu_can_leave_the_interval():
    values = spectrum(Problem(Grid(16), horizon=1, steps=40, gamma=40**-4), alpha=0.5)
    assert values.min() < 3 / 8 or values.max() > 3 / 2


def test_the_error_falls_by_a_third_an_iteration(problem):
    block = operators(problem, preconditioner="alpha", alpha=limit(problem), spatial_solver="lu")
    schur, exact = dense(block)[0], np.random.default_rng(0).normal(size=block.shape).ravel()
    state = PcgState.start(schur @ exact)
    for k in pcg([block], lambda *sums: list(sums), state, 1e-9):
        error = state.x - exact
        assert np.sqrt(error @ schur @ error / (exact @ schur @ exact)) <= 2 / 3**k
    assert state.norms[-1] <= 1e-9 * state.norms[0]


SPACES = {
    "sine": box((7, 6)),
    "multigrid": box((9, 7), diffusion=wavy, boundary=mixed_boundary(2)),
    "lu": finite_elements(refinements=1, degree=2),
    "amg": finite_elements(refinements=2, fixed=False),
}


@pytest.mark.parametrize("steps", [4, 5])
@pytest.mark.parametrize("preconditioner", ["alpha", "banded"])
@pytest.mark.parametrize("solver", SPACES)
def test_every_spatial_solver_keeps_the_preconditioner_symmetric_positive_definite(
    solver, preconditioner, steps
):
    problem = rough(SPACES[solver], steps)
    if solver != "sine":
        problem = replace(problem, control_region=corner)
    _, inverse = dense(operators(problem, preconditioner=preconditioner, spatial_solver=solver))
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-9 * np.abs(inverse).max())
    assert np.linalg.eigvalsh(inverse).min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("preconditioner", PRECONDITIONERS)
@pytest.mark.parametrize("row", SMALL_ROWS, ids=lambda row: f"{row['table']:g}-{row['gamma']:g}")
def test_table_rows(row, preconditioner):
    iterations, error = deviation(row, preconditioner, rerun(row, preconditioner))
    assert iterations <= 1
    assert error <= 0.03
