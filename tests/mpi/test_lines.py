"""The time-line cycle, against the direct solve and, with bounds, against Clarabel."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from pint_mpi import Mesh, Robin

import agreement
from agreement import with_tight_bounds
from problems import (
    box,
    corner,
    finite_elements,
    mixed_boundary,
    part,
    random_features,
    rough,
    wavy,
)

check = partial(agreement.check, preconditioner="lines")
check_bounded = partial(agreement.check_bounded, preconditioner="lines")

RNG = np.random.default_rng(7)
PLATE = box((11, 8), diffusion=wavy, boundary=mixed_boundary(2))
POINTS = [{"at": [0.31, 0.07]}, {"at": [1.0, 0.33]}]
BLOCK = Mesh(
    part(order=2, cells=2),
    materials={
        "soft": {"conductivity": 1, "capacity": 2},
        "hard": {"conductivity": 30, "capacity": 1},
    },
    boundary={"right": Robin(2, ambient=1)},
)


def sensing(sensors, steps):
    return {"sensors": sensors, "target": RNG.normal(size=(steps + 1, len(sensors)))}


FEATURES = {
    "regions": {"observation_region": corner, "control_region": lambda x, y: x < 0.8},
    "boundary control": {"control_region": lambda x, y: x > 1.29},
    "point sensors": sensing(POINTS, 9),
    "wide sensors": sensing([{"region": lambda x, y: x < 0.9}, POINTS[1]], 9),
    "many sensors": {"sensors": np.eye(108)},
    "weighted sensors": sensing(POINTS, 9) | {"weight": RNG.random((10, 2)), "terminal_weight": 1},
    "terminal cost": {"terminal_weight": 2.0, "theta": 0.7},
    "convection": {"space": replace(PLATE, velocity=(500, lambda x, y: 900 * y)), "theta": 1},
    "weight": {"weight": lambda t, x, y: (t > 0.3) * wavy(t, x, y), "terminal_weight": 0.1},
    "capacity": {"space": replace(PLATE, capacity=wavy)},
    "solid": {"space": box((5, 4, 4), boundary=mixed_boundary(3))},
    "P2 groups": {
        "space": BLOCK,
        "control_region": {"group": "top"},
        "observation_region": {"group": "middle"},
        "weight": lambda t, x, y: t + x,
    },
}


def featuring(feature):
    return rough(**{"space": PLATE, "steps": 9} | FEATURES[feature])


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature(feature):
    summary = check(featuring(feature))
    assert (summary.method, summary.preconditioner) == ("gmres", "lines")
    assert 3 < summary.iterations <= 25


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_with_bounds(feature):
    assert check_bounded(with_tight_bounds(featuring(feature))).iterations <= 300


@pytest.mark.parametrize("steps", [1, 7, 8, 33])
@pytest.mark.parametrize("solver", ["multigrid", "amg"])
def test_any_number_of_steps(steps, solver):
    check(rough(PLATE, steps=steps, terminal_weight=0.5), spatial_solver=solver)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_random_combinations(seed):
    problem = random_features(seed)
    check(replace(problem, actuators=None))


@pytest.mark.parametrize("gamma", [1e-4, 1e-7, 1e-10])
def test_bounds(gamma):
    problem = rough(box((9, 8)), steps=6, gamma=gamma, lower=-2.5, upper=4)
    summary = check_bounded(problem)
    assert summary.iterations <= 300
    assert summary.newton_steps >= 2


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_one_bound_alone(side):
    check_bounded(with_tight_bounds(rough(PLATE, steps=5, gamma=1e-6, theta=1), [side]))


def test_bounds_that_are_equal_or_infinite_or_exclude_zero_from_step_to_step():
    lower = RNG.uniform(-3, 1, (6, 12, 9))
    upper = lower + RNG.choice([0, 2, np.inf], (12, 9))
    lower[:, 2:4] = -np.inf
    problem = rough(PLATE, steps=5, gamma=1e-6, lower=lower, upper=upper)
    check_bounded(problem)


@pytest.mark.parametrize("degree", [1, 2])
def test_bounds_lump_a_consistent_mass(degree):
    check_bounded(with_tight_bounds(rough(finite_elements(2, degree, 3 - degree, False), steps=5)))
