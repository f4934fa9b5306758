"""Capacities, meshes, groups and devices, against the direct solve of the whole programme."""

from dataclasses import replace

import numpy as np
import pytest

from pint_mpi import Dirichlet, Mesh, Neumann, Robin, Solver

from agreement import check, rest
from problems import box, corner, finite_elements, mixed_boundary, part, rough, wavy
from reference import Programme, differences


def drifting(t, *x):
    return wavy(*x) * np.cos(3 * t)


def block(shape="triangle", order=1, cells=4, **keys):
    materials = {"soft": {"capacity": 0.4}, "hard": {"conductivity": 5, "reaction": 2}}
    boundary = {"left": Dirichlet(drifting), "right": Robin(3, drifting), "lid": Neumann(drifting)}
    boundary["all"] = Robin(0.5, ambient=drifting)
    keys = {"conductivity": 0.3, "capacity": 6, "materials": materials, "boundary": boundary} | keys
    return Mesh(part(shape, order, cells), **keys)


FLAT, SOLID = block(), block("tetra", 2, 2)


@pytest.mark.parametrize("solver", ["lu", "amg"])
@pytest.mark.parametrize("space", [FLAT, block("quad", 2, 2), block("hexahedron", 1, 2)])
def test_pcg_serves_a_mesh_with_several_capacities(space, solver):
    assert check(rough(space, steps=5), spatial_solver=solver).method == "pcg"


@pytest.mark.parametrize("solver", ["lu", "amg", "multigrid"])
def test_pcg_serves_a_grid_with_several_capacities(solver):
    boundary = mixed_boundary(2) | {"y_min": Robin(wavy, ambient=drifting)}
    grid = box((9, 8), conductivity=wavy, capacity=lambda *x: 1 + 4 * corner(*x), boundary=boundary)
    assert check(rough(grid), spatial_solver=solver).method == "pcg"


@pytest.mark.parametrize(
    "options", [{}, {"method": "pcg"}, {"method": "pcg", "layout": "time"}, {"method": "direct"}]
)
def test_a_uniform_capacity_keeps_the_sine_transform(options):
    grid = box((7, 6), conductivity=40, capacity=3e3, reaction=900)
    assert check(rough(grid, gamma=1e-9), **options).spatial_solver == "sine"


def test_the_flow_carries_the_capacity():
    check(rough(box((7, 6), capacity=wavy, velocity=[wavy, -40.0], boundary=mixed_boundary(2))))
    check(rough(block(velocity=[lambda x, y: 0.2 * y, -0.1])))


def test_coefficients_that_vary_within_a_material():
    materials = {"soft": {"reaction": lambda x, y: x}, "hard": {"conductivity": lambda x, y: x + y}}
    check(rough(block("quad", materials=materials, capacity=lambda x, y: 1 + x)))


@pytest.mark.parametrize("space", [FLAT, SOLID], ids=["flat", "solid"])
@pytest.mark.parametrize(
    ("control", "observation"),
    [(["bottom", "right"], "body"), ("core", "top"), ("joint", ["core", "hard"])],
)
def test_groups_of_elements_and_of_facets(space, control, observation):
    regions = {"control_region": {"group": control}, "observation_region": {"group": observation}}
    summary = check(rough(space, steps=3, **regions))
    assert summary.method == "pcg" or observation != "body"


@pytest.mark.parametrize("space", [FLAT, SOLID], ids=["flat", "solid"])
def test_bounded_boundary_control(space, comm):
    problem = rough(space, 3, 1e-2, control_region={"group": "right"}, lower=-2, upper=1)
    solution = Solver(problem).solve()
    assert 0 < solution.summary.active_share < 1
    if whole := solution.gather():
        assert max(differences(whole, Programme(problem).solve_with_bounds()).values()) < 1e-6
    rest(comm)


@pytest.mark.parametrize("space", [FLAT, SOLID], ids=["flat", "solid"])
def test_devices_on_a_mesh(space):
    near_the_held_side = [0.1, 0.62, 0.3][: space.source.points.shape[1]]
    devices = [{"at": near_the_held_side}, {"group": "core"}, {"group": ["lid", "right"]}]
    devices.append({"region": lambda x, *_: x < 0.5})
    check(rough(space, steps=3, sensors=devices, actuators=[*devices, wavy], terminal_weight=0.4))


@pytest.mark.parametrize("cells", [(11,), (4, 3, 4)])
def test_devices_on_a_grid(cells):
    grid = box(cells, capacity=wavy, boundary=mixed_boundary(len(cells)))
    devices = [{"at": [0.07, 0.4, 0.1][: len(cells)]}, {"region": lambda x, *_: x < 0.7}]
    check(rough(grid, sensors=devices, actuators=devices))


@pytest.mark.parametrize("theta", [0.5, 0.8])
def test_fixed_values_and_a_load(theta):
    space = replace(finite_elements(refinements=2), fixed_value=drifting)
    load = np.random.default_rng(1).normal(size=(8, len(space.fixed)))
    check(rough(space, load=load, theta=theta))
    check(rough(space, load=load[0], theta=theta, sensors=[{"region": lambda x, y: x < 0}]))
