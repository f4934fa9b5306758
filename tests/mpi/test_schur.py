"""Every layout, preconditioner and spatial solver, against the direct solve."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from pint_mpi import Matrices
from pint_mpi._parallel import transpose
from pint_mpi._space import mass

from agreement import check
from problems import box, corner, finite_elements, mixed_boundary, rough, wavy

CONSTANT = {
    "1d": rough(box((45,), diffusion=0.3), steps=13),
    "2d": rough(box((9, 6), diffusion=0.7, reaction=2), steps=8, gamma=1e-2),
    "3d": rough(box((5, 4, 6)), steps=3, gamma=1e-5),
}
NODAL_DIFFUSION = np.random.default_rng(1).uniform(0.5, 2, (8, 11))
GENERAL = {
    "region": rough(box((11, 8)), steps=6, control_region=corner),
    "variable 1d": rough(box((70,), diffusion=wavy, boundary=mixed_boundary(1)), steps=11),
    "variable 2d": rough(box((7, 10), diffusion=NODAL_DIFFUSION, reaction=wavy), steps=4),
    "variable 3d": rough(box((5, 3, 4), diffusion=wavy, boundary=mixed_boundary(3)), steps=5),
    "elements": rough(finite_elements(refinements=2), steps=7, control_region=corner),
    "singular": rough(finite_elements(degree=2, refinements=1, fixed=False), steps=2),
}


def serves(name, preconditioner, solver):
    if solver == "sine":
        return name in CONSTANT or (name == "region" and preconditioner != "banded")
    if solver == "multigrid" and name in ("elements", "singular"):
        return False
    return solver == "lu" or preconditioner != "sequential"


PRECONDITIONERS, PROBLEMS = ("alpha", "banded", "sequential"), CONSTANT | GENERAL
CHOICES = product(PROBLEMS, PRECONDITIONERS, ("sine", "multigrid", "lu", "amg"))


@pytest.mark.parametrize(("name", "preconditioner", "solver"), [c for c in CHOICES if serves(*c)])
def test_time_layout(name, preconditioner, solver):
    options = {"preconditioner": preconditioner, "spatial_solver": solver, "layout": "time"}
    assert options.items() <= check(PROBLEMS[name], **options).items()


@pytest.mark.parametrize(("name", "preconditioner"), list(product(CONSTANT, PRECONDITIONERS)))
def test_modes_layout_makes_the_time_layouts_iterations(name, preconditioner):
    modes, time = (
        check(CONSTANT[name], preconditioner=preconditioner, layout=layout)
        for layout in ("modes", "time")
    )
    assert modes.layout == "modes"
    np.testing.assert_allclose(modes.residuals, time.residuals, rtol=1e-3, atol=1e-11)


@pytest.mark.parametrize(("name", "theta"), list(product(CONSTANT, (0.5, 0.7, 1))))
def test_direct_method(name, theta):
    summary = check(replace(CONSTANT[name], theta=theta), method="direct")
    assert summary.iterations == 0
    assert summary.kkt_residual < 1e-11


@pytest.mark.parametrize("theta", [0.6, 1])
@pytest.mark.parametrize("preconditioner", ["auto", "sequential"])
@pytest.mark.parametrize("name", ["2d", "variable 1d", "elements"])
def test_other_thetas(name, preconditioner, theta):
    check(replace(PROBLEMS[name], theta=theta), preconditioner=preconditioner)


@pytest.mark.parametrize("steps", [1, 2, 3])
@pytest.mark.parametrize("cells", [(2,), (2, 5), (3, 2, 2), (230,)])
@pytest.mark.parametrize("solver", ["auto", "multigrid", "lu"])
def test_more_ranks_than_steps_or_unknowns(steps, cells, solver):
    check(rough(box(cells), steps), spatial_solver=solver)


def test_right_target_rule():
    check(GENERAL["variable 1d"], target_rule="right")


@pytest.mark.parametrize(
    "options", [{"layout": "time"}, {}, {"method": "direct"}, {"method": "gmres"}]
)
def test_exchanges_in_many_rounds(monkeypatch, options):
    monkeypatch.setattr(transpose, "ROUND_BYTES", 130)
    monkeypatch.setattr(transpose, "MESSAGE_BYTES", 0)
    check(CONSTANT["2d"], **options)


def test_a_mass_too_large_to_factor_is_iterated_on(monkeypatch):
    monkeypatch.setattr(mass, "MOST_FACTORED", 0)
    check(GENERAL["singular"])


def test_lumped_and_default_masses():
    space = finite_elements(refinements=2)
    check(rough(replace(space, mass=np.diag(np.ravel(space.mass.sum(axis=1))))))
    check(rough(Matrices(space.stiffness.toarray())))


@pytest.mark.parametrize("method", ["pcg", "direct"])
@pytest.mark.parametrize(("thickness", "gamma"), [(0.02, 0.1), (1, 1e7)])
def test_a_state_far_smaller_than_the_target_keeps_its_digits(method, thickness, gamma):
    plate = replace(box((10, 9)), extent=((0, 1), (0, thickness)))
    check(rough(plate, gamma=gamma, source=0, initial=0), method=method)
