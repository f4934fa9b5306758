"""The simulation's accuracy, in hard regimes too, and the warnings about a schedule."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from pint_mpi import Grid, Matrices, Neumann, Problem, Robin, Solver
from pint_mpi._cli.output import result_bytes

from problems import box, finite_elements, rough, wavy
from reference import Programme

pytestmark = pytest.mark.filterwarnings("ignore::pint_mpi.SolverWarning")
MODE = "sin(pi*x) * sin(pi*y)"


def error(problem, control, **options):
    """Relative to the state's range."""
    found = Solver(problem, **options).simulate(control)
    expected = Programme(problem).state_from(found.control)
    return abs(found.state.reshape(expected.shape) - expected).max() / np.ptp(expected)


@pytest.mark.parametrize(
    ("actuators", "control"), [(None, "cos(3*t) * sin(pi*x)"), (["sin(pi*x)"], "cos(3*t)")]
)
def test_it_is_second_order(actuators, control):
    exact = "sin(pi*x) * (pi^2 * (cos(3*t) - exp(-pi^2*t)) + 3 * sin(3*t)) / (pi^4 + 9)"
    errors = []
    for n in (32, 64, 128):
        problem = Problem(
            Grid((n,)), horizon=1, steps=n, gamma=1, actuators=actuators, exact_state=exact
        )
        errors.append(Solver(problem).simulate(control).summary.error)
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("spatial_solver", ["lu", "amg", "multigrid"])
def test_in_kelvin(spatial_solver):
    steel = Grid(
        (24, 20),
        extent=[(0, 0.2), (0, 0.1)],
        conductivity=16,
        capacity=3.6e6,
        boundary={"all": Robin(25, ambient=293.15)},
    )
    problem = Problem(
        steel, horizon=600, steps=12, gamma=1e-7, initial=293.15, actuators=[{"at": [0.05, 0.03]}]
    )
    assert error(problem, "10 + t / 60", spatial_solver=spatial_solver) < 1.5e-7


@pytest.mark.parametrize("spatial_solver", ["lu", "amg"])
@pytest.mark.parametrize("penalty", [1e10, 1e20, 1e30])
def test_with_penalty_rows(spatial_solver, penalty):
    plate = finite_elements()
    stiffness = plate.stiffness + sp.diags_array(penalty * plate.fixed)
    space = Matrices(stiffness, plate.mass, coordinates=plate.coordinates)
    problem = rough(space, initial=0, load=20 * penalty * plate.fixed, theta=1)
    assert error(problem, "50 * x * t", spatial_solver=spatial_solver) < 1.5e-7


@pytest.mark.parametrize("spatial_solver", ["sine", "multigrid", "lu", "amg"])
@pytest.mark.parametrize("growth", [10, 1e6, 1e12, 1e40])
def test_a_state_that_grows(spatial_solver, growth):
    """The slowest mode grows by just that factor, so 1e6 makes the circulant singular."""
    cells, steps = 12, 64
    ratio, decay = growth ** (1 / steps), 8 * (cells * np.sin(np.pi / 2 / cells)) ** 2
    reaction = -decay - 2 * steps * (ratio - 1) / (ratio + 1)
    problem = Problem(
        Grid((cells, cells), reaction=reaction),
        horizon=1,
        steps=steps,
        gamma=1,
        initial=MODE,
        actuators=[MODE],
    )
    found = Solver(problem, spatial_solver=spatial_solver).simulate(1)
    rest = 1 / (decay + reaction)
    amplitudes = rest + (1 - rest) * ratio ** np.arange(steps + 1)
    errors = found.state / amplitudes[:, None, None] - found.state[0]
    assert abs(errors).max() < 1.5e-7


def test_options_for_the_optimisation_are_passed_over():
    problem = rough(box((6, 5)))
    for options in (
        {"preconditioner": "alpha", "alpha": 0.01, "layout": "modes"},
        {"preconditioner": "sequential", "spatial_solver": "sine"},
        {"method": "direct"},
    ):
        summary = Solver(problem, **options).simulate(1).summary
        assert (summary.method, summary.spatial_solver, summary.alpha) == ("simulate", "sine", 1e-6)


BAR = Problem(
    Grid(
        (20,),
        extent=[(0, 0.2)],
        diffusion=167 / 2.42e6,
        reaction=4e-4,
        boundary={"all": Neumann(0)},
    ),
    horizon=1800,
    steps=60,
    gamma=1e-7,
    target="min(0.3 * t, 160)",
    actuators=[f"(abs(x - {place}) < 0.005) / 81" for place in (0.02, 0.07, 0.13, 0.18)],
    lower=0,
    upper=100,
)


def sawtooth(problem):
    return [text for text in Solver(problem).solve().summary.warnings if "sawtooth" in text]


def test_a_sawtooth_gets_a_warning_with_its_remedies():
    (warning,) = sawtooth(BAR)
    assert all(remedy in warning for remedy in ("smoothness", "rate", "gamma", "theta = 1"))


@pytest.mark.parametrize(
    "remedy", [{"smoothness": 1.0}, {"rate": 0.1}, {"gamma": 1e-3}, {"theta": 1}], ids=str
)
def test_each_remedy_ends_the_sawtooth(remedy):
    assert not sawtooth(replace(BAR, **remedy))


@pytest.mark.parametrize("level", [0, 293.15])
def test_an_idle_control_is_no_sawtooth(level):
    space = replace(BAR.space, reaction=0)
    assert not sawtooth(replace(BAR, space=space, initial=level, target=level, lower=None))


@pytest.mark.parametrize("offset", [0, 273.15])
def test_the_optimal_schedule_breaks_nothing(offset):
    limits = {"upper": "100 - t / 60", "rate": 0.5, "state_upper": 150 + offset}
    target, source = f"{BAR.target} + {offset}", 4e-4 * offset
    solver = Solver(replace(BAR, initial=offset, target=target, source=source, **limits))
    best = solver.solve()
    assert best.state.max() == pytest.approx(150 + offset)
    assert abs(np.diff(best.control, axis=0)).max() == pytest.approx(0.5 * 30)
    assert solver.simulate(best).summary.warnings == []


@pytest.mark.parametrize("limit", ["9 + x", "9 + t"])
def test_the_result_is_as_large_as_foreseen(limit, tmp_path):
    problem = rough(box((400,)), 200, actuators=[wavy] * 8, upper="9 + t", state_upper=limit)
    solver = Solver(problem)
    solver.simulate().save(tmp_path / "result.h5")
    size = (tmp_path / "result.h5").stat().st_size
    assert result_bytes(solver._model) == pytest.approx(size, rel=0.008)
