"""Seeded problems at extreme parameters, each against a direct solve in extended precision.

    python tests/sweep.py 1000 [--first SEED] [--method NAME] [--preconditioner NAME]

It fails if an answer is wrong and called converged, or if over 1% do not converge.
"""

import argparse
import sys
import warnings
from collections import Counter
from dataclasses import replace

from pint_mpi import (  # isort: skip (before NumPy, for one thread)
    ConvergenceError,
    Dirichlet,
    Grid,
    Matrices,
    Neumann,
    Problem,
    Robin,
    Solver,
)

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from problems import finite_elements
from reference import Programme, at_midpoints

RIGHT = 1e-6
SETTLED = 1e-8  # the reference's own error must be below this


def decades(rng, low, high):
    return 10.0 ** rng.uniform(low, high)


def random_grid(rng, length, horizon, zero):
    cells = [(int(rng.integers(4, 33)),), tuple(rng.integers(3, 8, 2).tolist())][rng.integers(2)]
    size = decades(rng, -2, 1) * length**2 / horizon
    faces = [Dirichlet(zero), Neumann(0), Robin(3 * size / length, 3 * size / length * zero)]
    grid = Grid(
        cells,
        extent=[(0, length)] * len(cells),
        diffusion=rng.choice([size, lambda x, *_: size * (1 + 2 * x / length)]),
        boundary={"all": rng.choice(faces, p=[0.5, 0.25, 0.25]), "x_min": faces[0]},
    )
    if rng.random() < 0.15:
        grid = replace(grid, velocity=[decades(rng, -1, 1) * length / horizon] * len(cells))
    axes = [np.linspace(0, 1, n + 1) for n in cells]
    return grid, np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(cells))


def random_matrices(rng, length, horizon):
    plate = finite_elements(refinements=int(rng.integers(1, 3)), fixed=False)
    mass = length**2 * plate.mass
    if rng.random() < 0.5:
        mass = sp.diags_array(np.ravel(mass.sum(axis=1)))
    stiffness = decades(rng, -2, 1) * length**2 / horizon * plate.stiffness
    return Matrices(sp.csr_array(stiffness), sp.csr_array(mass)), (plate.coordinates + 1) / 2


def random_problem(seed):
    """Any units, zero of the scale, row scales and features."""
    rng = np.random.default_rng(seed)
    in_units = rng.random() < 0.6
    length, horizon, size = (decades(rng, *r) ** in_units for r in ((-3, 1), (-2, 4), (-6, 6)))
    zero, steps = size * rng.choice([0, 0, 273.15, 1e3]), int(rng.integers(2, 17))
    if rng.random() < 0.55:
        space, places = random_grid(rng, length, horizon, zero)
    else:
        space, places = random_matrices(rng, length, horizon)
    x, t = places[:, 0], np.linspace(0, 1, steps + 1)[:, None]
    shape = [t * np.sin(np.pi * x), t + 0 * x, rng.normal(size=(steps + 1, len(x)))]
    data = {
        "target": zero + size * shape[rng.integers(3)],
        "initial": zero + size * rng.choice([0, 0.5]) * np.cos(3 * x),
        "source": size / horizon * rng.choice([0, 2]) * np.sin(5 * x),
    }
    data |= random_features(rng, places, data["target"])
    if isinstance(space, Matrices):
        space, data = with_row_scales(rng, space, data, x == 0)
    return Problem(
        space,
        horizon=horizon,
        steps=steps,
        theta=rng.choice([0.5, 0.5, 0.6, 1]),
        gamma=decades(rng, -14, 8) * horizon**2,
        terminal_weight=horizon * decades(rng, -2, 6) * (rng.random() < 0.35),
        **data,
    )


def with_row_scales(rng, space, data, edge):
    """An edge held by a penalty, or half of the unknowns in other units, or neither."""
    kind = rng.choice(["penalty", "units", "plain"])
    if kind == "penalty":
        penalty = decades(rng, 8, 30) * space.stiffness.diagonal().max() * edge
        load = penalty * data["initial"]
        stiffness = space.stiffness + sp.diags_array(penalty)
        if space.mass.nnz == len(edge):
            data["source"] = data["source"] + load / space.mass.diagonal()
        else:  # a consistent mass would spread that load, so the edge is held at 0
            data["initial"] = data["initial"] * ~edge
        return replace(space, stiffness=stiffness), data
    if kind == "units":
        unit = np.where(rng.random(len(edge)) < 0.5, decades(rng, -8, 8), 1)
        scale = sp.diags_array(unit)
        space = Matrices(scale @ space.stiffness @ scale, scale @ space.mass @ scale)
        data["initial"], data["source"] = data["initial"] / unit, data["source"] / unit
        if "sensors" in data:
            data["sensors"] = data["sensors"] * unit
        else:
            data["target"] = data["target"] / unit
        if "actuators" in data:
            data["actuators"] = [shape / unit for shape in data["actuators"]]
    return space, data


def random_features(rng, places, target):
    x, features = places[:, 0], {}
    inner = np.flatnonzero(((places > 0) & (places < 1)).all(axis=1))
    control, observation = rng.choice(3, 2, p=[0.5, 0.3, 0.2])
    if control == 1:
        features["control_region"] = x < 0.55
    elif control == 2:
        features["actuators"] = [1.0 * (x < 0.55), np.exp(-9 * (x - 0.7) ** 2)]
    if observation == 1 and rng.random() < 0.6:
        features["observation_region"] = x > 0.3
    elif observation == 2:
        nodes = rng.choice(inner, min(3, len(inner)), replace=False)
        features |= {"sensors": np.eye(len(x))[nodes], "target": target[:, nodes]}
    return features


def with_weight_and_bounds(problem, seed):
    """For some distributed controls. Bounds cut the free control's range, in any node's units."""
    rng = np.random.default_rng([seed, 1])
    if problem.actuators is not None:
        return problem
    t = np.linspace(0, 1, problem.steps + 1)[:, None]
    if rng.random() < 0.25:
        shape = problem.target.shape
        weights = [(t > 0.4) + np.zeros(shape), decades(rng, -3, 3) * rng.random(shape)]
        problem = replace(problem, weight=weights[rng.integers(2)])
    if rng.random() < 0.65:
        return problem
    programme = Programme(problem)
    unit = programme.space.plain.diagonal() ** -0.5
    free = np.asarray(exact_solution(problem).control, float) / unit
    share = decades(rng, -2, 0) * unit * (1 - t / 2 if rng.random() < 0.3 else 1)
    lower, upper = share * min(free.min(), 0), share * max(free.max(), abs(free).max() / 10)
    sides = [{"lower": lower}, {"upper": upper}, {"lower": lower, "upper": upper}]
    return replace(problem, **sides[rng.choice(3, p=[0.2, 0.2, 0.6])])


def refined(programme, held, values):
    """x and the multipliers, with the controls `held` at those values, and the last refinement.

    The factors are in double precision, and the residuals in extended precision.
    """
    states, size = len(programme.b), len(programme.q)
    system = sp.block_array([[programme.P, programme.A.T], [programme.A, None]]).tocsr()
    free = np.setdiff1d(np.arange(size + states), states + held)
    system, scale = system[free][:, free], np.ones(len(free))
    for _ in range(20):  # Ruiz's equilibration
        scaled = sp.diags_array(scale) @ system @ sp.diags_array(scale)
        scale /= np.sqrt(abs(scaled).max(axis=1).toarray().ravel())
    factors = splu((sp.diags_array(scale) @ system @ sp.diags_array(scale)).tocsc())
    misfit, goal, weights, effort = (part.astype(np.longdouble) for part in programme.squares)
    constraint = programme.A.astype(np.longdouble)
    solution, step = np.zeros((2, size + states), np.longdouble)
    solution[states + held] = values
    for _ in range(12):
        y, u, multipliers = np.split(solution, [states, size])
        gradient = np.r_[misfit.T @ (weights @ (misfit @ y - goal)), effort @ u]
        residual = np.r_[
            gradient + constraint.T @ multipliers, constraint @ np.r_[y, u] - programme.b
        ]
        step[free] = scale * factors.solve((scale * residual[free]).astype(float))
        solution -= step
    return solution, step


def exact_solution(problem, guess=None):
    """The programme's solution. Its `doubt` is the relative size of its last refinement.

    Under bounds, the active set starts as that of the control `guess`, and changes until the
    conditions for the optimum hold. What they lack counts as doubt too.
    """
    programme, held, values, lack = Programme(problem), np.zeros(0, int), [], 0.0
    ends = [len(programme.b), len(programme.q)]
    is_bounded = problem.lower is not None or problem.upper is not None
    if is_bounded:
        nodes = programme.free[programme.inside]
        lower, upper = (
            at_midpoints(absent if bound is None else bound, programme.points, programme.times)
            for bound, absent in ((problem.lower, -np.inf), (problem.upper, np.inf))
        )
        lower, upper = lower[:, nodes].ravel(), upper[:, nodes].ravel()
        wanted = guess.reshape(problem.steps, -1)[:, nodes].ravel()
    for _ in range(20):
        if is_bounded:
            held = np.flatnonzero((wanted <= lower) | (wanted >= upper))
            values = np.clip(wanted, lower, upper)[held]
        solution, step = refined(programme, held, values)
        _, u, multipliers = np.split(solution, ends)
        if is_bounded:
            wanted = programme.push.T @ multipliers / programme.squares[3].diagonal()
            lack = abs(np.clip(wanted, lower, upper) - u).max() / (abs(u).max() or 1)
        if lack < SETTLED:
            break
    result = programme._result(solution[: ends[1]])
    result.mean_adjoint = np.zeros_like(result.state[1:])
    result.mean_adjoint[:, programme.free] = multipliers.reshape(problem.steps, -1) / programme.tau
    pairs = zip(np.split(step, ends), np.split(solution, ends), strict=True)
    result.doubt = max(
        lack, *(abs(change).max() / (abs(part).max() or 1) for change, part in pairs)
    )
    return result


def errors(solution, exact, theta):
    """The state's error is relative to its range, if it moves, so that no offset can hide it."""
    mean_adjoint = theta * solution.adjoint[:-1] + (1 - theta) * solution.adjoint[1:]
    spread = max(np.ptp(exact.state), abs(exact.state).max() / 1e4)
    arrays = {
        "state": (solution.state, exact.state, spread),
        "control": (solution.control, exact.control, abs(exact.control).max() or 1),
        "adjoint": (mean_adjoint, exact.mean_adjoint, abs(solution.adjoint).max()),
    }
    found = {"objective": float(abs(solution.summary.objective / exact.objective - 1))}
    for name, (values, wanted, size) in arrays.items():
        found[name] = float(abs(values.reshape(wanted.shape) - wanted).max() / size)
    return found


def verdict(seed, **options):
    """One of right, wrong, not converged and no reference; the summary; and the errors."""
    problem = with_weight_and_bounds(random_problem(seed), seed)
    with warnings.catch_warnings(action="ignore"):
        try:
            solution = Solver(problem, **options).solve()
        except ConvergenceError as error:
            solution = error.solution
    exact = exact_solution(problem, solution.control)
    found = errors(solution, exact, problem.theta) | {"reference": float(exact.doubt)}
    if not solution.summary.converged:
        return "not converged", solution.summary, found
    if not exact.doubt < SETTLED:
        return "no reference", solution.summary, found
    return "right" if max(found.values()) <= RIGHT else "wrong", solution.summary, found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--preconditioner", default="auto")
    arguments, counts = parser.parse_args(), Counter()
    for seed in range(arguments.first, arguments.first + arguments.cases):
        if arguments.preconditioner == "lines" and random_problem(seed).actuators:
            continue
        options = {"method": arguments.method, "preconditioner": arguments.preconditioner}
        outcome, summary, found = verdict(seed, **options)
        counts[outcome] += 1
        if outcome != "right":
            shown = ", ".join(f"{name} {error:.0e}" for name, error in found.items())
            plan = f"{summary.method}, {summary.preconditioner}, {summary.iterations}"
            print(f"seed {seed}: {outcome} ({plan}): {shown}. {summary.failure or ''}", flush=True)
    print(dict(counts))
    unsound = counts["wrong"] + counts["no reference"]
    return bool(unsound or counts["not converged"] > arguments.cases / 100)


if __name__ == "__main__":
    sys.exit(main())
