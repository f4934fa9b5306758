"""GMRES with the coupled circulant, against the direct solve and, with bounds, against Clarabel."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from mpi4py import MPI

from pint_mpi import ConvergenceError, Grid, Problem, Solver

import agreement
from agreement import check, with_tight_bounds
from problems import box, corner, finite_elements, mixed_boundary, random_features, rough, wavy
from reference import Programme, differences

COUPLED = {"method": "gmres", "preconditioner": "coupled"}
BOTH = pytest.mark.parametrize("preconditioner", ["coupled", "lines"])
RNG = np.random.default_rng(5)
PLATE = box((8, 6), diffusion=wavy, boundary=mixed_boundary(2))
MESH = finite_elements(refinements=2, fixed=False)
DRIFT = MESH.mass.multiply(RNG.normal(size=MESH.mass.shape))
FEATURES = {
    "observation region": {"observation_region": corner},
    "point sensors": {"sensors": np.eye(63)[[3, 17, 40]]},
    "dense sensors": {"sensors": RNG.random((2, 63)) / 30},
    "actuator matrix": {"actuators": RNG.normal(size=(63, 2)) / 60},
    "boundary actuators": {"actuators": np.eye(63)[:, [58, 59]] @ [[1, 1], [1, -1]]},
    "actuator shapes": {"actuators": [wavy, corner]},
    "terminal cost": {"terminal_weight": 2.0},
    "convection": {"space": replace(PLATE, velocity=(wavy, -3))},
    "fast convection": {"space": replace(PLATE, velocity=(500, lambda x, y: 900 * y))},
    "non-symmetric": {"space": replace(MESH, stiffness=MESH.stiffness + 9 * (DRIFT - DRIFT.T))},
}


@pytest.mark.parametrize(("steps", "theta"), [(5, 0.5), (6, 0.5), (3, 1), (4, 1)])
@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature(feature, steps, theta):
    summary = check(
        rough(**{"space": PLATE} | FEATURES[feature], steps=steps, theta=theta), **COUPLED
    )
    assert summary.method == "gmres"


@pytest.mark.parametrize("seed", range(30))
def test_random_combinations(seed):
    check(random_features(seed), **COUPLED)


@pytest.mark.parametrize("feature", ["point sensors", "dense sensors", "actuator shapes"])
def test_the_default_tolerance_serves_a_tiny_gamma(feature):
    assert check(rough(PLATE, gamma=1e-8, **FEATURES[feature]), **COUPLED).iterations <= 25


def test_restarts():
    problem = rough(PLATE, terminal_weight=1.0)
    assert check(problem, restart=3).iterations > check(problem, **COUPLED).iterations > 3


check_bounded = partial(agreement.check_bounded, **COUPLED)


@pytest.mark.parametrize(
    ("gamma", "most"), [(1e-2, 150), (1e-3, 150), (1e-4, 150), (1e-5, 400), (1e-6, 1000)]
)
def test_bounds(gamma, most):
    summary = check_bounded(with_tight_bounds(rough(box((8, 7)), steps=8, gamma=gamma)))
    assert summary.iterations <= most
    assert summary.newton_steps >= 2


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_one_bound_alone(side):
    check_bounded(with_tight_bounds(rough(PLATE, steps=5, theta=1, control_region=corner), [side]))


@pytest.mark.parametrize(
    "feature", ["terminal cost", "actuator shapes", "convection", "point sensors"]
)
def test_bounds_with_other_features(feature):
    check_bounded(with_tight_bounds(rough(**{"space": PLATE} | FEATURES[feature], steps=6)))


@pytest.mark.parametrize("degree", [1, 2])
def test_bounds_lump_a_consistent_mass(degree):
    check_bounded(with_tight_bounds(rough(finite_elements(2, degree, 1, fixed=False), steps=5)))


def test_bounds_that_vary_and_exclude_zero():
    lower = RNG.uniform(0.5, 1, (9, 7))
    check_bounded(rough(PLATE, steps=4, lower=lower, upper=lower + 9))


@BOTH
def test_an_unfinished_newton_method_still_returns_a_feasible_pair(preconditioner):
    problem = rough(PLATE, gamma=1e-5, lower=-20, upper=15)
    with pytest.raises(ConvergenceError, match="max_newton_steps") as failure:
        Solver(problem, preconditioner=preconditioner, max_newton_steps=1).solve()
    if whole := failure.value.solution.gather():
        assert (whole.control.min(), whole.control.max()) == (-20, 15)
        produced = Programme(problem).state_from(whole.control)
        np.testing.assert_allclose(whole.state.reshape(produced.shape), produced, atol=1e-11)


@pytest.mark.parametrize(("gamma", "lower", "upper"), [(1e-4, 1, 2), (1e-6, -1, 1)])
@BOTH
def test_controls_that_jump_from_one_bound_to_the_other(gamma, lower, upper, preconditioner):
    problem = Problem(
        Grid(8), horizon=1, steps=4, gamma=gamma, target=0.1, lower=lower, upper=upper
    )
    if whole := Solver(problem, preconditioner=preconditioner).solve().gather():
        assert max(differences(whole, Programme(problem).solve_with_bounds()).values()) < 1e-6


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@BOTH
def test_the_units_of_the_matrices_do_not_matter(unit, preconditioner):
    features = {"sensors": np.eye(65)[[3, 40]], "terminal_weight": 30, "lower": 0, "steps": 5}
    scaled = replace(MESH, mass=unit * MESH.mass, stiffness=unit * MESH.stiffness)
    plain, other = (
        Solver(rough(space, gamma=gamma, **features), preconditioner=preconditioner).solve()
        for space, gamma in ((MESH, 1e-3), (scaled, 1e-3 / unit))
    )
    np.testing.assert_allclose(other.control, plain.control, atol=1e-4)
    assert other.summary.objective == pytest.approx(plain.summary.objective, rel=1e-9)


@pytest.mark.filterwarnings("ignore:.* has taken over")
def test_a_successor_resumes_on_another_number_of_ranks(comm, shared_path):
    """On one rank, the successor would otherwise take the other preconditioner."""
    space = Grid((10, 10), reaction=-100)
    problem = Problem(space, horizon=1, steps=64, gamma=1e-3, target="x*t")
    options = {"space_ranks": 1, "checkpoint": shared_path, "checkpoint_interval": 1e9}
    first = Solver(problem, **options).solve().summary
    assert first.method == "gmres"
    if comm.rank == 0:
        again = Solver(problem, MPI.COMM_SELF, **options).solve().summary
        assert again.preconditioner == first.preconditioner
        assert again.resumed_from == first.iterations
