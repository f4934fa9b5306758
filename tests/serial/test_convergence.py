"""Second order, against solutions in closed form; and iterations under refinement."""

import ctypes
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.iterations import counts, distributed, features
from pint_mpi import Dirichlet, Grid, Neumann, Problem, Robin, Solver


def errors(solution, grid, **exact):
    """In the maximum norm."""
    axes = [np.linspace(*ends, n + 1) for ends, n in zip(grid.extent, grid.cells, strict=True)]
    nodes, found = np.meshgrid(*axes, indexing="ij"), []
    for name, function in exact.items():
        times = solution.control_time if name == "control" else solution.time
        found.append(np.abs(getattr(solution, name) - [function(t, *nodes) for t in times]).max())
    return np.array(found)


def assert_second_order(errors_at, coarse):
    orders = np.log2(errors_at(coarse) / errors_at(2 * coarse))
    assert orders.min() > 1.8, orders


def test_variable2d():
    def shape(x, y):
        return np.sin(np.pi * x) * np.sin(np.pi * y)

    def errors_at(n):
        example = Problem.example("variable2d")
        grid = replace(example.space, cells=(n, n))
        return errors(
            Solver(replace(example, space=grid, steps=n)).solve(),
            grid,
            state=lambda t, *x: np.exp(-t) * shape(*x),
            adjoint=lambda t, *x: 1e-3 * (1 - t) * shape(*x),
            control=lambda t, *x: (1 - t) * shape(*x),
        )

    assert_second_order(errors_at, 32)


@pytest.mark.slow
@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("kind", [Dirichlet, Neumann, Robin])
@pytest.mark.parametrize("speed", [0, 1.5])
def test_manufactured_solutions(axes, kind, speed):
    """y = cos(t + k·x), and p = γ (1 − t) Π w(x_i) with w meeting p's boundary condition."""
    # Convection changes the adjoint's Neumann and Robin conditions, and p = 0 meets any.
    adjoint_size = not speed or kind is Dirichlet
    gamma, reaction, robin, k = 0.1, 0.7, 2.0, np.array([1.0, 2.0, -1.5])[:axes]
    rate = {Dirichlet: np.pi, Neumann: 2 * np.pi, Robin: np.pi / 2}[kind]
    diffusion = robin / rate  # so that a w' + c w = 0 at the ends, in the Robin case

    def phase(t, *x):
        return t + sum(ki * xi for ki, xi in zip(k, x, strict=True))

    def control(t, *x):
        return adjoint_size * (1 - t) * np.prod([np.cos(rate * (xi - 0.5)) for xi in x], axis=0)

    def source(t, *x):
        spatial = (diffusion * k @ k + reaction) * np.cos(phase(t, *x))
        return spatial - (1 + speed * k[0]) * np.sin(phase(t, *x)) - control(t, *x)

    def target(t, *x):
        drift = speed * rate * np.sin(rate * (x[0] - 0.5)) * control(t, 0.5 + 0 * x[0], *x[1:])
        adjoint_side = (
            control(0, *x) + (diffusion * axes * rate**2 + reaction) * control(t, *x) + drift
        )
        return np.cos(phase(t, *x)) + gamma * adjoint_side

    def condition(axis, sign):
        def value(t, *x):
            flux = -sign * diffusion * k[axis] * np.sin(phase(t, *x))
            return {Dirichlet: 0, Neumann: flux, Robin: flux}[kind] + weight * np.cos(phase(t, *x))

        weight = {Dirichlet: 1, Neumann: 0, Robin: robin}[kind]
        return Robin(robin, value) if kind is Robin else kind(value)

    def errors_at(n):
        faces = {
            f"{'xyz'[axis]}_{end}": condition(axis, sign)
            for axis in range(axes)
            for end, sign in (("min", -1), ("max", 1))
        }
        velocity = (speed, 0, 0)[:axes]
        grid = Grid(
            [n] * axes, diffusion=diffusion, reaction=reaction, boundary=faces, velocity=velocity
        )
        state = {"target": target, "source": source, "initial": lambda *x: np.cos(phase(0, *x))}
        solution = Solver(Problem(grid, horizon=1, steps=n, gamma=gamma, **state)).solve()
        return errors(solution, grid, state=lambda t, *x: np.cos(phase(t, *x)), control=control)

    assert_second_order(errors_at, 6 if axes == 3 and speed else 12)


def test_one_actuator_in_closed_form():
    def state(t, x, y):
        return (3 - 2 * t - 3 * np.exp(-2 * t)) * np.sin(x) * np.sin(y) / 4

    def target(t, x, y):
        return state(t, x, y) + (4 + 8 * (1 - t)) * np.sin(x) * np.sin(y) / np.pi**2

    def errors_at(n):
        grid = Grid((n, n), extent=[(0, np.pi)] * 2)
        problem = Problem(
            grid, horizon=1, steps=n, gamma=1, target=target, actuators=["sin(x)*sin(y)"]
        )
        return errors(Solver(problem).solve(), grid, state=state, control=lambda t, *_: [1 - t])

    assert_second_order(errors_at, 16)


def test_fast_convection_makes_no_wiggles():
    grid = Grid(20, diffusion=1e-4, velocity=1, boundary={"x_min": Dirichlet(1)})
    problem = Problem(grid, horizon=20, steps=40, theta=1, gamma=1, lower=0, upper=0)
    np.testing.assert_allclose(Solver(problem).solve().state[-1], [1] * 20 + [0], atol=1e-9)


def counts_when_refined(cases, feature, preconditioner):
    sizes = (16, 16), (16, 64), (64, 16)
    rows = [counts(cases(*size)[feature], preconditioner=preconditioner) for size in sizes]
    return np.array(rows, int)


@pytest.mark.slow
@pytest.mark.parametrize("feature", list(features(8, 2)))
def test_gmres_needs_few_iterations_however_fine(feature):
    base, longer, finer = counts_when_refined(features, feature, "coupled")
    assert max(*base, *longer, *finer) <= 25
    assert (np.maximum(longer, finer) <= base + 3).all()


@pytest.mark.slow
@pytest.mark.parametrize("feature", list(distributed(8, 2)))
def test_the_time_line_cycle_needs_few_iterations_however_fine(feature):
    """At the least gamma, a fine grid has the only modes that the control does not dominate."""
    base, longer, finer = counts_when_refined(distributed, feature, "lines")
    assert max(*base, *longer, *finer) <= 25
    assert (longer <= base + 3).all()
    assert (finer <= base + 3)[:-1].all()


def test_a_terminal_cost_needs_few_iterations():
    problem = Problem(
        Grid((16, 16)), horizon=1, steps=32, gamma=1e-2, target="x < y", terminal_weight=1
    )
    assert Solver(problem).solve().summary.iterations <= 20


@pytest.mark.parametrize("cells", [(127,), (37, 50), (64, 9), (11, 14, 13)])
def test_multigrid_costs_few_extra_iterations_for_any_cell_counts(cells):
    grid = Grid(cells, diffusion="1 + 3*x", boundary={"x_max": Neumann()})
    problem = Problem(grid, horizon=1, steps=8, gamma=1e-2, target="x < t")
    exact, cycle = (Solver(problem, spatial_solver=s).solve().summary for s in ("lu", "multigrid"))
    assert cycle.iterations <= exact.iterations + 3


def test_coarsening_prints_nothing_in_any_units(capfd):
    grid = Grid((8, 8, 8), diffusion="1e20 * (1 + x)")
    problem = Problem(grid, horizon=1e-20, steps=4, gamma=1e-42, target="sin(pi*x)", theta=1)
    Solver(problem, spatial_solver="amg").solve()
    ctypes.CDLL(None).fflush(None)
    assert not capfd.readouterr().out
