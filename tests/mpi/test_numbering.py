"""Unknowns in a scattered order, which the compiled loops renumber, in parts or whole."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

from pint_mpi import Matrices
from pint_mpi._kernels import breadth_first
from pint_mpi._space import numbering
from pint_mpi._space.operators import compressed

from agreement import check
from problems import finite_elements, rough


@given(st.integers(0, 2**32).map(np.random.default_rng), st.integers(1, 40))
def test_any_pattern_is_walked_whole(rng, size):
    """It may be in pieces, one-way, or have ghosts' columns."""
    order = breadth_first(compressed(rng.random((size, size + 3)) < rng.uniform(0, 0.2)))
    assert sorted(order) == list(range(size))


def test_a_shuffled_chain_comes_out_in_line():
    shuffle = np.random.default_rng(0).permutation(50)
    chain = compressed((np.eye(50, k=1) + np.eye(50, k=-1))[shuffle][:, shuffle])
    assert (abs(np.diff(shuffle[breadth_first(chain)])) == 1).all()


@pytest.mark.parametrize("parts", sorted({1, MPI.COMM_WORLD.size}))
def test_a_shuffled_mesh_has_the_direct_solution(parts, monkeypatch):
    walks = []
    monkeypatch.setattr(numbering, "FEWEST_RENUMBERED", 1)
    monkeypatch.setattr(numbering, "CLOSE", 0)
    monkeypatch.setattr(numbering, "breadth_first", lambda m: walks.append(m) or breadth_first(m))
    plate = finite_elements(refinements=4, fixed=False)
    shuffle = np.random.default_rng(0).permutation(plate.mass.shape[0])
    space = Matrices(*(sp.csr_array(m)[shuffle][:, shuffle] for m in (plate.stiffness, plate.mass)))
    summary = check(rough(space, steps=4), spatial_solver="amg", space_ranks=parts)
    assert summary.iterations <= 20
    assert len(walks) >= 2  # for the mass, and for the cycle
