"""Matrices as other programs export them: what is mended, doubted or refused."""

import tracemalloc
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

from pint_mpi import InputError, Matrices, Problem, Solver, SolverWarning
from pint_mpi._space.shapes import square_size

from problems import finite_elements, rough
from reference import Programme

IDENTITY_ROWS = [[1, 0, 0], [-2, 4, -2], [0, 0, 1]]
PLATE = finite_elements(refinements=2)


def small(*matrices, **keys):
    return Problem(Matrices(*matrices, **keys), horizon=1, steps=4, gamma=0.01, target="t")


def doubts(problem):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Solver(problem)
    return " ".join(str(w.message) for w in caught if w.category is SolverWarning)


def objective(problem):
    assert not doubts(problem)
    return Solver(problem).solve().summary.objective


def chain(below, middle, above, size=30):
    return sp.diags_array([below, middle, above], offsets=[-1, 0, 1], shape=(size, size)).tolil()


def in_mixed_units(matrix):
    units = sp.diags_array(np.where(np.arange(matrix.shape[0]) % 3, 1e8, 1.0))
    return units @ matrix @ units


def with_penalties(matrix):
    return matrix + sp.diags_array(1e30 * (np.arange(matrix.shape[0]) % 7 == 0))


disguises = pytest.mark.parametrize("disguise", [sp.csr_array, in_mixed_units, with_penalties])


def test_one_triangle_is_doubted_and_can_be_mirrored(tmp_path):
    message = doubts(small([[2, -1], [0, 2]]))
    assert "triangular" in message
    assert "identity" not in message
    (tmp_path / "p.toml").write_text(
        'time = { horizon = 1, steps = 4 }\nobjective = { gamma = 0.01, target = "t" }\n'
        "matrices = { stiffness = [[2, -1], [0, 2]], mirror = true }"
    )
    assert objective(Problem.from_file(tmp_path / "p.toml")) == pytest.approx(0.01930606062)


@pytest.mark.parametrize("half", [sp.triu, sp.tril])
def test_mirror_completes_the_stiffness_and_the_mass(half):
    halves = replace(PLATE, stiffness=half(PLATE.stiffness), mass=half(PLATE.mass))
    with pytest.raises(InputError, match=r"mass: .*triangular.*mirror = true"):
        Solver(rough(halves))
    expected = Programme(rough(PLATE)).solve_directly().objective
    assert objective(rough(replace(halves, mirror=True))) == pytest.approx(expected)
    assert objective(rough(replace(PLATE, mirror=True))) == pytest.approx(expected)


@disguises
def test_a_triangle_is_told_from_one_way_convection(disguise):
    for stiffness in (PLATE.stiffness, finite_elements(3, 2, 1).stiffness):
        message = doubts(small(sp.triu(disguise(stiffness))))
        assert "mirror = true" in message
        assert "identity" not in message
    upwind = chain(-1.0, 1.0, 0.0, 8)
    for flow in (chain(-3.0, 3.0, 0.0), chain(0.0, 3.1, -3.0), sp.kronsum(upwind, 0.3 * upwind)):
        assert not doubts(small(disguise(flow)))


def test_the_shortest_flow_is_no_triangle():
    assert not doubts(small([[2, 0], [-1, 1]]))


def test_identity_rows_are_doubted_with_what_to_write():
    mass = [0.25, 0.5, 0.25]
    assert "write fixed = [1, 0, 1]" in doubts(small(IDENTITY_ROWS, mass))
    assert objective(small(IDENTITY_ROWS, mass, fixed=[1, 0, 1])) == pytest.approx(0.03675916269)


@pytest.mark.parametrize("scale", [1e-9, 1, 4e5])
@pytest.mark.parametrize("columns_too", [False, True])
def test_scaled_identity_rows_and_cleared_columns(scale, columns_too):
    keep = sp.diags_array(1.0 - PLATE.fixed)
    cleared = keep @ PLATE.stiffness @ keep if columns_too else keep @ PLATE.stiffness
    space = replace(PLATE, stiffness=cleared + sp.diags_array(scale * 1.0 * PLATE.fixed))
    assert f"and {PLATE.fixed.sum() - 5} more" in doubts(rough(replace(space, fixed=None)))
    assert not doubts(rough(space))


def test_rows_that_only_look_cleared():
    assert not doubts(small(np.diag([1, 2, 3])))
    assert not doubts(small([[1e30, 0, 0], [-2, 4, -2], [0, 0, 1e30]]))


def test_a_diagonal_of_round_off_has_no_sign():
    assert objective(small([[-1e-17, 0.04], [-0.04, 0]])) == pytest.approx(0.009003490165)
    assert objective(small(np.diag([-1e-17, 0]))) == pytest.approx(
        objective(small(np.zeros((2, 2))))
    )


@disguises
@pytest.mark.parametrize("flow", [0, 0.5, 50])
def test_the_wrong_sign_is_seen(disguise, flow):
    with pytest.raises(InputError, match="scale = -1"):
        Solver(small(disguise(-chain(-1.0 - flow, 2.0, -1.0 + flow))))


@disguises
def test_one_negative_entry_is_seen(disguise):
    stiffness = chain(-1.0, 2.0, -1.0)
    stiffness[3, 3] = -2
    with pytest.raises(InputError, match=r"semi-definite.*at node 3 "):
        Solver(small(disguise(stiffness)))


def test_a_penalty_row_leaves_its_neighbours_entries_alone():
    stiffness = np.array([[1e30, 0, 0], [-2, 4, -2], [0, -2, 2]])
    found = Solver(small(stiffness))._model.space.stiffness.sparse.toarray()
    assert np.array_equal(found[1:], stiffness[1:])


def test_a_node_without_mass_is_named_and_may_be_fixed():
    with pytest.raises(InputError, match=r"mass: .*nodes 0, 2 .*fixed = \[1, 0, 1\]"):
        Solver(small(IDENTITY_ROWS, [0, 0.5, 0]))
    found = objective(small(IDENTITY_ROWS, [0, 0.5, 0], fixed=[1, 0, 1]))
    assert found == pytest.approx(0.03675916269)


def test_a_node_in_no_element_is_named_and_may_be_fixed():
    padded = [sp.block_diag([matrix, [[0]]]) for matrix in (PLATE.stiffness, PLATE.mass)]
    with pytest.raises(InputError, match=rf"node {len(PLATE.fixed)} .*`fixed`"):
        Solver(small(*padded, fixed=np.r_[PLATE.fixed, 0]))
    expected = objective(small(PLATE.stiffness, PLATE.mass, fixed=PLATE.fixed))
    assert objective(small(*padded, fixed=np.r_[PLATE.fixed, 1])) == pytest.approx(expected)


def test_a_large_stiffness_may_be_nearly_empty():
    assert square_size(sp.coo_array((2**21, 2**21)), None) == 2**21
    assert square_size(sp.coo_array((10**7, 10**7)), np.broadcast_to(1.0, 10**7)) == 10**7


HUGE = 2 * 10**9


@pytest.mark.parametrize("shape", [(HUGE, HUGE), (HUGE, 3), (3, HUGE), (10**8, 10**8), (10**8, 3)])
@pytest.mark.parametrize(
    "key", ["stiffness", "mass", "coordinates", "elements", "sensors", "actuators"]
)
def test_a_huge_shape_is_refused_before_anything_is_built(key, shape, tmp_path):
    problem = small(np.eye(3))
    Solver(problem)  # so that the imports are not counted
    with h5py.File(tmp_path / "empty.h5", "w") as file:
        hollow = [sp.coo_array(([1.0], ([0], [0])), shape)]
        hollow.append(file.create_dataset("a", shape, "f2", chunks=(1, 1)))
        tracemalloc.start()
        for value in hollow:
            if key in ("sensors", "actuators"):
                huge = replace(problem, **{key: value})
            else:
                huge = replace(problem, space=replace(problem.space, **{key: value}))
            with pytest.raises(InputError, match=rf"{key}: .*{max(shape)}"):
                Solver(huge)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 1e7


@pytest.mark.parametrize("key", ["stiffness", "mass"])
@pytest.mark.parametrize("form", [sp.csr_array, np.array, np.ndarray.tolist])
def test_a_list_of_matrices_is_refused_in_words(key, form):
    space = replace(Matrices(np.eye(3)), **{key: [form(np.eye(3))] * 2})
    with pytest.raises(InputError, match=rf"^{key}: expected one (matrix|array), [^<\[]*$"):
        Solver(replace(small(1), space=space))


@pytest.mark.parametrize(("key", "is_doubted"), [("", True), (", mirror = false", False)])
def test_a_triangular_stiffness_that_is_meant_is_not_doubted(key, is_doubted, tmp_path):
    (tmp_path / "p.toml").write_text(
        'time = { horizon = 1, steps = 4 }\nobjective = { gamma = 0.01, target = "t" }\n'
        f"matrices = {{ stiffness = [[2, -1], [0, 2]]{key} }}"
    )
    assert ("mirror = false" in doubts(Problem.from_file(tmp_path / "p.toml"))) == is_doubted
