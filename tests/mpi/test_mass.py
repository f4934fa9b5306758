"""M⁻¹ against dense solves, with space in as many parts as there are ranks."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from pint_mpi import InputError
from pint_mpi._parallel.parts import Parts
from pint_mpi._parallel.team import Team
from pint_mpi._space import mass
from pint_mpi._space.operators import Compressed

from problems import finite_elements

RANDOM = st.integers(0, 2**32).map(np.random.default_rng)
MASSES = [
    finite_elements(axes=axes, degree=degree, refinements=refinements, fixed=False).mass.toarray()
    for axes, degree, refinements in [(2, 1, 3), (2, 2, 2), (3, 1, 2), (3, 2, 1)]
]


def solver_for(matrix, rng):
    """Some parts may be empty."""
    team = Team()
    parts = Parts(team, rng.integers(0, rng.integers(1, team.size + 1), len(matrix)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mass, "MOST_FACTORED", 0)
        return mass.mass_solver(Compressed(sp.csr_array(matrix)).divided(parts), parts), parts


def errors(matrix, rng, count, *accuracy):
    """Relative, in M's norm, for rows of very different sizes in units that differ by node."""
    units = 10 ** rng.uniform(-8, 8, len(matrix))
    solve, parts = solver_for(units[:, None] * matrix * units, rng)
    sizes = 10 ** rng.uniform(-100, 100, (count, 1))
    exact = rng.normal(size=(count, len(matrix))) + rng.choice([0, 300], (count, 1))
    rows = np.ascontiguousarray((sizes * units * (exact @ matrix))[:, parts.own])
    solve(rows, *accuracy)
    found = np.zeros_like(exact)
    found[:, parts.own] = rows
    error = parts.total(found) * units / sizes - exact
    return np.sqrt(np.sum(error @ matrix * error, axis=1) / np.sum(exact @ matrix * exact, axis=1))


@settings(max_examples=20)
@given(RANDOM, st.sampled_from(range(4)), st.integers(0, 40), st.integers(1, 15))
def test_the_accuracy_asked_for_is_reached(rng, which, count, digits):
    assert (errors(MASSES[which], rng, count, 10.0**-digits) < 10.0**-digits + 2e-15).all()


@pytest.mark.parametrize("gap", [1e-1, 1e-2, 1e-4])
def test_an_ill_conditioned_mass_is_solved_to_round_off(gap):
    matrix = (2 + gap) * np.eye(300) + np.eye(300, k=1) + np.eye(300, k=-1)
    assert errors(matrix, np.random.default_rng(1), 3).max() < 1e-15 / gap**0.5


def test_a_zero_row_stays_zero():
    solve, parts = solver_for(MASSES[0], np.random.default_rng(1))
    rows = np.zeros((2, len(parts.own)))
    rows[1] = 1
    solve(rows)
    assert not rows[0].any()
    assert rows[1].all()


@pytest.mark.parametrize("share", [1, 1 + 1e-9, 1.001, 1.5])
@pytest.mark.parametrize("which", [0, 3])
def test_one_eigenvalue_that_is_not_positive_is_refused(which, share):
    matrix = MASSES[which].copy()
    node = np.argmax(np.diag(matrix) * np.diag(np.linalg.inv(matrix)))
    matrix[node, node] -= min(share / np.linalg.inv(matrix)[node, node], 0.9 * matrix[node, node])
    with pytest.raises(InputError, match="not positive definite"):
        solver_for(matrix, np.random.default_rng(1))
