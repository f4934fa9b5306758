"""Space in parts, on every grid of ranks that the job allows."""

import gc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from pint_mpi import Dirichlet, InputError, Matrices, Mesh, Neumann, Robin, Solver, Stopped
from pint_mpi._parallel.division import Division
from pint_mpi._parallel.halo import Halo
from pint_mpi._parallel.parts import Parts
from pint_mpi._parallel.slabs import Slabs
from pint_mpi._parallel.team import Team
from pint_mpi._shifted.algebraic import Algebraic
from pint_mpi._shifted.cycle import ByCycle, hierarchy
from pint_mpi._shifted.geometric import Geometric
from pint_mpi._space import partition
from pint_mpi._space.numbering import Numbering
from pint_mpi._space.operators import Compressed, compressed

from agreement import check
from problems import box, corner, finite_elements, mixed_boundary, part, rough, wavy

RANKS = MPI.COMM_WORLD.size
DIVISORS = [count for count in range(1, RANKS + 1) if RANKS % count == 0]
RANDOM = st.integers(0, 2**32).map(np.random.default_rng)
PLATE = finite_elements(refinements=2, fixed=False)
IN_PIECES = Matrices(
    sp.block_diag([PLATE.stiffness, 2 * PLATE.stiffness, np.eye(3) - 1 / 3], format="csr"),
    sp.block_diag([PLATE.mass, PLATE.mass, np.eye(3)], format="csr"),
)
SPACES = {
    "1d": box((70,), diffusion=wavy, boundary=mixed_boundary(1)),
    "2d": box((19, 14), diffusion=wavy, boundary=mixed_boundary(2)),
    "3d": box((7, 6, 8), diffusion=wavy),
    "constant": box((12, 9)),
    "one unknown": box((2,)),
    "fewer cells than parts": box((3, 2)),
    "triangles": PLATE,
    "tetrahedra": finite_elements(axes=3, degree=2, refinements=1, fixed=False),
    "in pieces": IN_PIECES,
}


@pytest.mark.parametrize("parts", DIVISORS[1:] or [1])
@pytest.mark.parametrize("name", SPACES)
def test_pcg_on_parts(name, parts):
    problem = rough(SPACES[name], steps=5)
    for solver in ("amg", "auto") if isinstance(SPACES[name], type(SPACES["1d"])) else ("amg",):
        assert check(problem, space_ranks=parts, spatial_solver=solver).space_ranks == parts


@pytest.mark.parametrize("parts", DIVISORS[1:] or [1])
@pytest.mark.parametrize(
    "space",
    [SPACES["2d"], PLATE, replace(SPACES["2d"], velocity=(9, wavy))],
    ids=["grid", "mesh", "convection"],
)
def test_condensed_on_parts(space, parts):
    problem = rough(space, steps=4, actuators=[wavy, corner], terminal_weight=0.3)
    summary = check(problem, space_ranks=parts)
    assert (summary.method, summary.space_ranks) == ("condensed", parts)


def drifting(t, *x):
    return wavy(*x) * np.cos(3 * t)


def block(shape, order, cells, **keys):
    materials = {"soft": {"capacity": 0.4}, "hard": {"conductivity": 5, "reaction": 2}}
    boundary = {"left": Dirichlet(drifting), "right": Robin(3, drifting), "lid": Neumann(drifting)}
    keys |= {"conductivity": 0.3, "capacity": 6, "materials": materials, "boundary": boundary}
    return Mesh(part(shape, order, cells), **keys)


HEATERS = {"actuators": [{"group": "core"}, wavy], "terminal_weight": 0.3}
ON_PARTS = {
    "grid": rough(SPACES["2d"], steps=4, control_region=corner),
    "mesh": rough(block("tetra", 2, 2), steps=4),
    "region": rough(block("quad", 1, 4), steps=4, control_region=corner),
    "group": rough(block("triangle", 1, 4), steps=4, theta=0.7, control_region={"group": "top"}),
    "heaters": rough(
        block("triangle", 2, 4, velocity=(0.1, 0.05)),
        steps=4,
        observation_region={"group": "top"},
        **HEATERS,
    ),
}


@pytest.mark.parametrize("parts", DIVISORS[1:] or [1])
@pytest.mark.parametrize("name", ON_PARTS)
def test_no_rank_assembles_more_than_its_part(name, parts):
    problem = ON_PARTS[name]
    check(problem, space_ranks=parts)
    solver = Solver(problem, space_ranks=parts)
    solver.simulate(solver.solve())
    space = solver._prepared.model.space
    for matrix in (space.mass, space.plain_mass, space.stiffness):
        if matrix.diagonal is None:
            assert ("whole" in vars(matrix)) == (parts == 1)


@pytest.mark.parametrize("parts", DIVISORS[1:] or [1])
def test_a_bad_coefficient_in_one_part_is_refused_on_every_rank(parts):
    mesh = Mesh(part("triangle", 1, 8), conductivity="1 - 2*(x + y < 0.3)")
    with pytest.raises(InputError, match="conductivity: it cannot be negative"):
        Solver(rough(mesh), space_ranks=parts)


@pytest.mark.parametrize("parts", DIVISORS[1:] or [1])
def test_a_forward_solve_on_parts_goes_on_from_its_checkpoint(parts, shared_path):
    problem, stops = rough(SPACES["2d"], steps=4, actuators=[wavy]), 0
    options = {"space_ranks": parts, "spatial_solver": "amg", "checkpoint": shared_path}
    with pytest.raises(Stopped, match="after iteration 1,"):
        Solver(problem, walltime=0, **options).simulate()
    for _ in range(60):
        try:
            found = Solver(problem, walltime=0, **options).simulate()
            break
        except Stopped:
            stops += 1
    assert 3 < stops < 60
    np.testing.assert_allclose(found.state, Solver(problem).simulate().state, atol=1e-6)


@pytest.mark.filterwarnings("ignore::pint_mpi.SolverWarning")
@pytest.mark.parametrize("parts", DIVISORS[1:] or [1])
def test_a_state_that_grows_is_simulated_on_parts(parts):
    problem = rough(replace(SPACES["constant"], reaction=-50), steps=40)
    found = Solver(problem, space_ranks=parts).simulate()
    stepped = Solver(problem, preconditioner="sequential", spatial_solver="lu").simulate()
    assert "goes on step by step" in " ".join(found.summary.warnings)
    assert found.summary.objective == pytest.approx(stepped.summary.objective, rel=1e-8)


def test_a_checkpoint_resumes_on_every_other_grid_of_ranks(shared_path):
    problem = rough(SPACES["2d"], steps=5, control_region=corner)
    for parts in 2 * DIVISORS:
        with pytest.raises(Stopped):
            Solver(problem, checkpoint=shared_path, walltime=0, space_ranks=parts).solve()
    assert check(problem, checkpoint=shared_path).resumed_from == 2 * len(DIVISORS)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spatial_solver": "sine"}, "has sine here.*divides time only"),
        ({"spatial_solver": "lu"}, "has lu here"),
        ({"method": "gmres"}, "method gmres has lu"),
        ({"method": "direct"}, "method direct has sine"),
        ({"layout": "modes"}, "has sine here"),
        ({}, f"must divide the number of ranks, {RANKS}"),
    ],
)
def test_what_cannot_divide_space_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Solver(rough(SPACES["constant"]), space_ranks=RANKS + 1, **options)


def test_ranks_may_collect_their_garbage_at_different_times():
    comm = MPI.COMM_WORLD.Dup()
    problem, solvers = rough(SPACES["2d"], steps=2), []
    for turn in range(2 * RANKS):
        solvers.append(Solver(problem, comm, space_ranks=RANKS))
        assert solvers[-1].solve().summary.converged
        if turn % RANKS == comm.rank:
            solvers.clear()
            gc.collect()
        comm.Barrier()
    comm.Free()


def random_parts(rng, size):
    """Some may be empty."""
    ranks = rng.choice(RANKS, rng.integers(1, RANKS + 1))
    return Parts(Team(), rng.choice(ranks, size).astype(np.int32))


@settings(max_examples=15)
@given(RANDOM, st.integers(1, 40))
def test_a_halo_against_global_indices(rng, size):
    parts, matrix = random_parts(rng, size), sp.random_array((size, size), density=0.2, rng=rng)
    matrix, x = compressed(matrix), rng.normal(size=(size, 3))
    numbering = Numbering(parts, parts.ghosts(matrix[parts.own]))
    halo, rows = Halo(parts, numbering.ghosts, 3), numbering.local(matrix)
    local = np.zeros((numbering.width, 3))
    local[: len(parts.own)] = x[parts.own]
    halo.update(local)
    assert np.array_equal(local, x[np.r_[parts.own, numbering.ghosts]])
    ghosts = Halo(parts, numbering.ghosts, 1).ghosts(x.T[:, parts.own])
    assert np.array_equal(ghosts, x.T[:, numbering.ghosts])
    np.testing.assert_allclose(rows @ local, (matrix @ x)[parts.own], atol=1e-13)
    transposed = rows.T @ x[parts.own]
    halo.collect(transposed)
    np.testing.assert_allclose(transposed[: len(parts.own)], (matrix.T @ x)[parts.own], atol=1e-13)


@settings(max_examples=15)
@given(RANDOM, st.integers(1, 12), st.integers(1, 20), st.sampled_from(DIVISORS[1:] or [1]))
def test_regrouping_against_global_indices(rng, steps, size, count):
    team, whole = Team(), rng.normal(size=(steps, size))
    division = Division(team, count, rng.integers(count, size=size, dtype=np.int32))
    rows = whole[Slabs(steps, RANKS).of(team.rank)]
    slab = division.to_parts(rows, steps)
    own_steps = Slabs(steps, RANKS // count).of(team.rank // count)
    assert np.array_equal(slab, whole[own_steps][:, division.parts.own])
    assert np.array_equal(division.to_rows(2 * slab, steps), 2 * rows)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(1, 30))
def test_a_grids_parts_are_boxes_of_nearly_one_size(shape, count):
    owners = partition.boxes(tuple(shape), count).reshape(shape)
    assert 0 <= owners.min() <= owners.max() < count
    sides = []
    for owner in np.unique(owners):
        places = np.argwhere(owners == owner)
        sides.append(np.ptp(places, axis=0) + 1)
        assert len(places) == sides[-1].prod()
    assert np.ptp(sides, axis=0).max() <= 1


@pytest.mark.parametrize("count", [2, 7, 16])
def test_a_graphs_parts_are_even_and_cut_few_edges(count):
    matrix = sp.coo_array(finite_elements(refinements=4).mass)
    owners = partition.graph_parts(matrix.tocsr(), count)
    assert np.bincount(owners, minlength=count).max() < 1.1 * len(owners) / count
    assert np.mean(owners[matrix.row] != owners[matrix.col]) < 0.15


@settings(max_examples=6)
@given(RANDOM, st.sampled_from([Algebraic, lambda: Geometric((9, 8))]))
def test_the_cycle_on_any_parts_is_complex_symmetric_and_near_the_inverse(rng, coarsening):
    lines = [sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) for n in (8, 9)]
    stiffness = sp.csr_array(sp.kronsum(*lines))
    mass, parts = sp.csr_array(sp.eye_array(72) + abs(stiffness) / 9), random_parts(rng, 72)
    divided = [Compressed(matrix).divided(parts) for matrix in (mass, stiffness)]
    a, b = np.full(72, 0.02 + 0.05j), np.full(72, 1 - 0.3j)
    rows = np.ascontiguousarray(np.eye(72, dtype=complex)[:, parts.own])
    ByCycle(hierarchy(*divided, parts, coarsening()), a, b).solve(rows)
    cycle = np.zeros((72, 72), complex)
    cycle[:, parts.own] = rows
    parts.total(cycle)
    np.testing.assert_allclose(cycle, cycle.T, atol=1e-13)
    error = np.eye(72) - cycle @ (a[0] * mass + b[0] * stiffness)
    assert abs(np.linalg.eigvals(error)).max() < 0.95
