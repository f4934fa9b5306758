"""The Python interface of release 0.1.0, on any number of ranks and in the current folder."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse
from mpi4py import MPI

import pint_mpi
from pint_mpi import (
    ConvergenceError,
    Dirichlet,
    Grid,
    InputError,
    Matrices,
    Neumann,
    Problem,
    Robin,
    Solution,
    Solver,
    SolverWarning,
    Stopped,
    Summary,
)

WORLD = MPI.COMM_WORLD
PROBLEMS = Path(__file__).with_name("problems")
SUMMARY_KEYS = (
    *("converged", "failure", "iterations", "residuals", "objective", "kkt_residual", "error"),
    *("newton_steps", "active_share", "ringing", "warnings", "method", "preconditioner", "alpha"),
    *("spatial_solver", "layout", "ranks", "cores", "steps", "unknowns", "resumed_from"),
    *("peak_memory_bytes", "versions", "seconds"),
)
PHASES = (
    *("total", "setup", "solve", "output", "operator"),
    *("fft", "transpose", "shifted_solve", "reduction"),
)
ARRAYS = ("time", "state", "adjoint", "target", "control_time", "control")

GRID = Grid(
    cells=(6, 4),
    extent=[(0, 2), (0, 1)],
    diffusion=lambda x, y: 1 + x * y,
    reaction="0.5 * x",
    velocity=None,
    boundary={
        "x_min": Dirichlet(value=lambda t, x, y: t * y),
        "x_max": Robin(c=lambda x, y: 2 + y, value="t"),
        "y_min": Robin(2, 1),
        "all": Neumann(value=0.1),
    },
)
HEATED = Problem(
    space=GRID,
    horizon=1.0,
    steps=5,
    gamma=1e-2,
    target=lambda t, x, y: t * np.sin(x + y),
    initial=lambda x, y: x * y / 4,
    source=np.linspace(0, 1, 6 * 35).reshape(6, 7, 5),
    theta=0.6,
    exact_state=lambda t, x, y: t * x,
    exact_adjoint=0,
    control_region=lambda x, y: x > 0.5,
)


def close(found, pinned):
    assert math.isclose(found, pinned, rel_tol=1e-6), (found, pinned)


def raised(kind, action):
    try:
        action()
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__}")


def check(solution, objective, control_norm):
    """Returns the whole solution on every rank, by way of its file."""
    close(solution.summary.objective, objective)
    solution.save(path="result.h5")
    loaded, whole = Solution.load(path=Path("result.h5")), solution.gather()
    WORLD.Barrier()
    close(np.linalg.norm(loaded.control), control_norm)
    assert (whole is None) == (WORLD.rank > 0)
    for name in ARRAYS:
        assert WORLD.allreduce(len(getattr(solution, name))) == len(getattr(loaded, name))
        assert whole is None or np.array_equal(getattr(whole, name), getattr(loaded, name))
    return loaded


def a_grid():
    solver = Solver(problem=HEATED, comm=WORLD)
    solution = solver.solve()
    loaded = check(solution, 0.01222988338, 7.822740251)
    assert loaded.state.shape == loaded.adjoint.shape == loaded.target.shape == (6, 7, 5)
    assert loaded.control.shape == (5, 7, 5)
    assert loaded.readings is loaded.lower is loaded.upper is None
    np.testing.assert_allclose(loaded.control_time, [0.1, 0.3, 0.5, 0.7, 0.9])
    close(np.linalg.norm(loaded.adjoint), 0.0968166115)
    for summary in (solution.summary, loaded.summary):
        assert isinstance(summary, Summary) and isinstance(summary, dict)
        assert all(getattr(summary, key) is summary[key] for key in SUMMARY_KEYS)
        assert all(getattr(summary.seconds, key) == summary["seconds"][key] for key in PHASES)
        assert summary.converged and summary.failure is summary.resumed_from is None
        assert (summary.ranks, summary.steps, summary.unknowns) == (WORLD.size, 5, 30)
        assert len(summary.residuals) == summary.iterations + 1
        assert summary.versions["pint_mpi"] == pint_mpi.__version__
        close(summary.error, 1.406269147)
    check(
        solver.solve(target="t * (x < 1)", source=1, initial=np.ones(35)), 0.1250433424, 28.17583979
    )
    assert (GRID.cells, GRID.extent, HEATED.space.boundary["y_min"].c) == (
        (6, 4),
        ((0, 2), (0, 1)),
        2,
    )
    assert replace(HEATED, space=replace(GRID, cells=(3, 3), diffusion=2)).space.diffusion == 2


def bounds_that_are_functions():
    problem = replace(
        HEATED,
        space=replace(GRID, velocity=[lambda x, y: y, "x / 2"]),
        lower=lambda x, y: -x / 4,
        upper=lambda *coordinates: 1 + coordinates[1],
        observation_region="y > 0.3",
        terminal_weight=0.5,
    )
    loaded = check(Solver(problem).solve(), 0.0140237574, 8.342636823)
    assert loaded.lower.shape == loaded.upper.shape == (7, 5)
    assert (loaded.lower[-1, 0], loaded.upper[-1, -1]) == (-0.5, 2)
    close(loaded.summary.active_share, 0.216)


def matrices_with_devices():
    x = np.linspace(0, 1, 6)
    space = Matrices(
        stiffness=scipy.sparse.diags([-5.0, 10, -5], [-1, 0, 1], (6, 6)),
        mass=np.full(6, 0.2),
        coordinates=x[:, None],
        elements=np.column_stack([range(5), range(1, 6)]),
        fixed=lambda x: x == 0,
    )
    problem = Problem(
        space,
        horizon=1,
        steps=4,
        gamma=1e-3,
        sensors=np.eye(6)[[2, 4]],
        target=lambda t: [t, 1],
        actuators=np.eye(6)[:, [1, 3, 5]],
        lower=0,
        upper=[4, 5, np.inf],
    )
    options = {"spatial_solver": "lu", "layout": "time", "restart": 40, "max_newton_steps": 30}
    for solver in (Solver(problem), Solver(problem, **options)):
        loaded = check(solver.solve(), 0.03685412644, 13.11410874)
    assert loaded.readings.shape == loaded.target.shape == (5, 2)
    assert (loaded.lower.tolist(), loaded.upper.tolist()) == ([0, 0, 0], [4, 5, np.inf])
    with h5py.File("result.h5", "r", locking=False) as file:
        assert file.attrs["format_version"] == 1
        assert {"summary", "problem"} <= set(file.attrs)
        assert {*ARRAYS, "readings", "residuals", "coordinates", "elements"} <= set(file)
    shapes = replace(problem, actuators=[lambda x: x, "1 - x"], lower=None, upper=None)
    check(Solver(shapes).solve(target=np.ones((5, 2))), 0.0654091778, 20.49314499)
    bare = Problem(Matrices(np.eye(2), np.eye(2)), horizon=1, steps=2, gamma=1, target=1)
    check(Solver(bare).solve(), 0.8675675676, 0.6723811573)


def files_and_options():
    alone = Solver(Problem.from_file(path=PROBLEMS / "options.toml"), MPI.COMM_SELF).solve()
    close(alone.summary.objective, 0.4692200629)
    example = Problem.example(name="heat1d")
    solver = Solver(
        replace(example, space=replace(example.space, cells=8), steps=4),
        method="pcg",
        preconditioner="banded",
        alpha=1e-4,
        spatial_solver="lu",
        layout="time",
        target_rule="right",
        tolerance=1e-10,
        max_iterations=100,
        max_newton_steps=5,
        restart=None,
        memory_limit=2**33,
        checkpoint=Path("saved"),
        checkpoint_interval=0,
        walltime=3600,
    )
    check(solver.solve(), 0.0002760111502, 3.615421533)
    solver.solve(target=1)
    assert Path("saved", "solve-2").is_dir()


def errors():
    assert isinstance(raised(InputError, lambda: replace(HEATED, gamma=-1)), ValueError)
    raised(InputError, lambda: Solver(HEATED, method="direct"))
    short = raised(ConvergenceError, Solver(HEATED, max_iterations=1).solve).solution
    assert not short.summary.converged and short.summary.failure
    raised(Stopped, Solver(HEATED, checkpoint="stopped", walltime=0).solve)
    assert Solver(HEATED, checkpoint="stopped").solve().summary.resumed_from == 1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SolverWarning)
        solver = Solver(replace(HEATED, theta=0.5), preconditioner="alpha", alpha=0.9)
        listed = solver.solve().summary.warnings
    assert any("alpha" in message for message in listed)
    shown = [str(warning.message) for warning in caught if warning.category is SolverWarning]
    assert shown == (listed if WORLD.rank == 0 else [])


if __name__ == "__main__":
    a_grid()
    bounds_that_are_functions()
    matrices_with_devices()
    files_and_options()
    errors()
    if WORLD.rank == 0:
        print("passed")
