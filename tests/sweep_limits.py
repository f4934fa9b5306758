"""Seeded heater problems in SI units with awkward constraints, each against extended precision.

    python tests/sweep_limits.py 500 [--first SEED]

It fails if an answer is wrong and called converged, if limits that can be met are said not to be,
or if a problem whose control is unique in floating point does not converge.
"""

import argparse
import sys
import warnings
from collections import Counter
from dataclasses import replace

from pint_mpi import ConvergenceError, Dirichlet, Grid, Problem, Robin, Solver  # isort: skip

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.linalg import splu
from sweep import decades

from reference import Programme

LONG = np.longdouble
EPSILON = sys.float_info.epsilon
SOUND = ("right", "refused", "not unique")


def random_body(rng, zero):
    cells = [(int(rng.integers(2, 13)) * 2,), (6, 4), (4, 4)][rng.integers(3)]
    length, conductivity = decades(rng, -2, 0), decades(rng, 0, 2.5)
    boundary = {"all": Robin(conductivity / length * decades(rng, -3, 0), ambient=zero)}
    if rng.random() < 0.2:
        boundary["x_max"] = Dirichlet(zero)
    extent = [(0, length)] * len(cells)
    grid = Grid(cells, extent=extent, conductivity=conductivity, capacity=2.4e6, boundary=boundary)
    horizon = 2.4e6 * length**2 / conductivity * decades(rng, -1.5, 1)
    return grid, length, horizon


def random_heaters(rng, x, volume):
    """Shapes of about 1 W: anywhere, mirror images, twins, or with one that does nothing."""
    places = rng.random(rng.integers(1, 5))
    kind = rng.choice(["any", "any", "mirrored", "twins", "useless"])
    if kind == "mirrored":
        places = [0.25, 0.75]
    shapes = [4 * np.exp(-50 * (x - place) ** 2) / volume for place in places]
    return shapes + {"twins": shapes[:1], "useless": [0 * x]}.get(kind, [])


def random_bounds(rng, power, t, count, horizon):
    ones, cap = np.ones((len(t), count)), power * decades(rng, -0.7, 0.7)
    some = rng.random(count) < 0.5
    bounds = [
        {},
        {"lower": 0},
        {"upper": cap},
        {"lower": 0, "upper": cap},
        {"lower": 0, "upper": cap},
        {"lower": np.where(some, -np.inf, 0), "upper": np.where(some[::-1], np.inf, cap)},
        {"lower": some * cap, "upper": cap},
        {"lower": 0, "upper": cap * t * ones},
        {"lower": cap * (2 * t - 1) * ones, "upper": cap},
        {"lower": cap * t * ones, "upper": cap * t * ones + some * cap},
        {"lower": 0, "upper": cap * (abs(t - 0.5) > 0.25) * ones},
        {"lower": cap * (t > 0.6) * ones, "upper": np.where(t < 0.3, 0, np.inf) * ones},
        {"lower": -1e20, "upper": 1e30},
    ][rng.integers(13)]
    rates = [0, 1, 2, 3.7, decades(rng, -1, 1.5), rng.choice([0, 1, 5, np.inf], count)]
    if rng.random() < 0.5:
        bounds["rate"] = cap / horizon * rates[rng.integers(6)]
    return bounds


def random_objective(rng, x, t, zero, rise):
    shape = [np.minimum(3 * t, 1) + 0 * x, t * np.sin(np.pi * x), np.sin(6 * t) * (1 - x)]
    objective, places = {"target": zero + rise * shape[rng.integers(3)]}, x
    kind = rng.integers(3)
    if kind == 1:
        objective["observation_region"] = x > 0.4
    elif kind == 2:
        nodes = rng.choice(np.flatnonzero(x < 1), rng.integers(1, 4), replace=False)
        objective = {"sensors": np.eye(len(x))[nodes], "target": objective["target"][:, nodes]}
        places = x[nodes]
    weights = [0, places, (t > 0.5) + 0 * places, (t < 0.5) * (1 + places), 1.0 * (places < t)]
    if rng.random() < 0.4:
        objective["weight"] = weights[rng.integers(5)]
    return objective


def random_limits(rng, problem, x, t, zero, rise):
    cap = zero + rise * rng.uniform(0.3, 1.1)
    limits = [
        {"state_upper": cap},
        {"state_upper": np.where(x < 0.5, cap, np.inf)},
        {"state_upper": zero},
        {"state_lower": zero},
        {"state_lower": zero, "state_upper": cap},
        {"state_lower": zero + 0.3 * rise * t + 0 * x, "state_upper": cap},
        {"state_lower": np.where((t == 1) & (x == 0), cap, -np.inf)},
        {"state_lower": np.where((t > 0.5) & (x == 0), cap, -np.inf), "state_upper": cap},
    ][rng.integers(8)]
    excess = Reduced(replace(problem, **limits)).least_excess()
    if rng.random() < 0.4 or not abs(excess) < 10 * rise:
        return limits
    easing = excess + rise * rng.choice([-1e-2, -1e-5, 1e-7, 1e-5, 1e-2, 0.1])
    return {key: limit + (easing if "upper" in key else -easing) for key, limit in limits.items()}


def random_problem(seed):
    rng = np.random.default_rng(seed)
    zero, rise = rng.choice([0, 20, 293.15]), decades(rng, 0, 2.5)
    grid, length, horizon = random_body(rng, zero)
    steps, volume = int(rng.integers(1, 17)), length ** len(grid.cells)
    x = np.indices(np.add(grid.cells, 1))[0].ravel() / grid.cells[0]
    t, heaters = np.linspace(0, 1, steps + 1)[:, None], random_heaters(rng, x, volume)
    power = 2.4e6 * volume * rise / horizon
    objective = random_objective(rng, x, t, zero, rise)
    balance = (rise / power) ** 2 * (1 if "sensors" in objective else volume)
    problem = Problem(
        grid,
        horizon=horizon,
        steps=steps,
        theta=rng.choice([0.5, 0.5, 0.6, 1]),
        gamma=balance * decades(rng, -13, 3),
        smoothness=balance * horizon**2 * decades(rng, -10, 0) * (rng.random() < 0.25),
        terminal_weight=horizon * decades(rng, -2, 3) * (rng.random() < 0.25),
        initial=zero,
        actuators=heaters,
        **objective,
        **random_bounds(rng, power, t, len(heaters), horizon),
    )
    if rng.random() < 0.55:
        return replace(problem, **random_limits(rng, problem, x, t, zero, rise))
    return problem


class Reduced:
    """The programme in the control alone, in extended precision: x = rest + lift u."""

    def __init__(self, problem):
        self.programme = programme = Programme(problem)
        factors, evolve = splu(programme.evolve.tocsc()), programme.evolve.astype(LONG)
        right = np.c_[programme.b, programme.push.toarray()].astype(LONG)
        states = np.zeros_like(right)
        for _ in range(3):
            states += factors.solve((right - evolve @ states).astype(float))
        both = np.vstack([states, np.eye(right.shape[1])[1:]])
        self.rest, self.lift = both[:, 0], both[:, 1:]
        rows, most = programme.stacked_inequalities()
        self.rows, self.room = rows @ self.lift, most - rows @ self.rest
        self.is_limit = abs(rows[:, : len(states)]).sum(axis=1) > 0
        self.sizes = abs(most)

    def least_excess(self):
        """By how much the best control breaks its worst limit; infinite if there is no control."""
        unit, near = 1 / float(abs(self.lift[: len(self.programme.b)]).max()), self.sizes < 1e19
        scale = np.where(self.is_limit, 1, 1 / unit)
        rows = np.c_[self.rows * (unit * scale)[:, None], -1.0 * self.is_limit]
        answer = linprog(
            np.eye(rows.shape[1])[-1],
            rows[near].astype(float),
            (self.room * scale)[near].astype(float),
            bounds=[(None, None)] * self.lift.shape[1] + [(-1e4, None)],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        return answer.fun if answer.success else np.inf

    def solve(self, easing=0.0, noise=0.0):
        """With the limits eased, and the responses and the data disturbed. None if it fails."""
        rng, states = np.random.default_rng(0), len(self.programme.b)
        misfit, goal, weights, effort = (part.astype(LONG) for part in self.programme.squares)
        seen, offset = misfit @ self.lift[:states], misfit @ self.rest[:states] - goal
        seen += noise * abs(seen).max() * rng.normal(size=seen.shape)
        offset += noise * abs(goal).max() * rng.normal(size=goal.shape)
        hessian, gradient = (
            seen.T @ (weights @ seen) + effort.toarray(),
            seen.T @ (weights @ offset),
        )
        room = self.room + easing * self.is_limit + 4 * EPSILON * self.sizes
        room += noise * abs(self.rest).max() * self.is_limit * rng.random(len(room))
        u = dual_active_set(hessian, gradient, self.rows, room)
        return None if u is None else self.programme._result(self.rest + self.lift @ u)


def dual_active_set(hessian, gradient, rows, room):
    """Goldfarb and Idnani's method for rows u ≤ room. `basis` is orthonormal in the Hessian, and
    orthogonal to the active rows from their number on."""
    size, active, multipliers = len(gradient), [], np.zeros(0, LONG)
    basis, lengths = np.eye(size, dtype=LONG), np.sqrt((rows**2).sum(axis=1)) + 1e-300
    for k in range(size):
        for _ in range(2):
            basis[:, k] -= basis[:, :k] @ (basis[:, :k].T @ (hessian @ basis[:, k]))
        basis[:, k] /= np.sqrt(basis[:, k] @ hessian @ basis[:, k])

    def reflect(k, row):
        mirror = row @ basis[:, k:]
        mirror[0] += np.copysign(np.sqrt(mirror @ mirror), mirror[0])
        basis[:, k:] -= np.outer(basis[:, k:] @ mirror, 2 * mirror / (mirror @ mirror))

    def substitute(triangle, right, order):
        solution = 0 * right
        for k in order:
            solution[k] = (right[k] - triangle[k] @ solution) / triangle[k, k]
        return solution

    u, new = -basis @ (gradient @ basis), None
    floor = 1e-20 * abs(gradient).max() / abs(hessian).max()
    for _ in range(100 * size):
        count = len(active)
        triangle, free = rows[active] @ basis[:, :count], basis[:, count:]
        if new is None:
            for _ in range(2):  # refinement
                u -= free @ ((hessian @ u + gradient) @ free)
                u += basis[:, :count] @ substitute(
                    triangle, (room - rows @ u)[active], range(count)
                )
            excess = (rows @ u - room) / lengths
            excess[active] = 0
            if not excess.max(initial=0) > EPSILON * abs(u).max() + floor:
                return u
            new, multipliers = excess.argmax(), np.r_[multipliers, 0]
        image = rows[new] @ basis
        shift = substitute(triangle.T, image[:count], range(count)[::-1])
        curvature = image[count:] @ image[count:]
        is_independent = curvature > 1e-32 * (image @ image)
        full = (rows[new] @ u - room[new]) / curvature if is_independent else np.inf
        steps = np.r_[np.where(shift > 0, multipliers[:-1] / shift, np.inf), full]
        if steps.min() == np.inf:
            return None
        u -= steps.min() * is_independent * (free @ image[count:])
        multipliers += steps.min() * np.r_[-shift, 1]
        first = steps.argmin()
        if first == count:
            active, new = [*active, new], None
        else:
            del active[first]
            multipliers = np.delete(multipliers, first)
        for k in range(first, len(active)):
            reflect(k, rows[active[k]])
    return None


def errors(found, objective, exact, reduced):
    """A control or an objective that should be 0 is measured by the size of the state."""
    misfit, goal, weights, _ = reduced.programme.squares
    gain = abs(reduced.lift[: misfit.shape[1]]).sum(axis=1).max()
    state = max(abs(exact.state).max(), abs(goal).max())
    size = max(abs(exact.control).max(), 1e-4 * state / gain)
    cost = max(exact.objective, 1e-12 * goal @ (weights @ goal))
    control = abs(found.control - exact.control).max() / (size or 1)
    return float(control), float(abs(objective - exact.objective) / (cost or 1))


def verdict(seed, **options):
    """One word or two, and the details."""
    problem = random_problem(seed)
    with warnings.catch_warnings(action="ignore"):
        try:
            solution = Solver(problem, method="condensed", **options).solve()
        except ConvergenceError as error:
            solution = error.solution
    with np.errstate(all="ignore"):
        return judge(solution, Reduced(problem))


def judge(solution, reduced):
    """Limits count to the tolerance, so an answer may differ by as much as easing them does."""
    failure, programme = solution.summary.failure, reduced.programme
    x = reduced.rest + reduced.lift @ solution.control.ravel()
    y = x[: len(programme.b)]
    slack = 1e-8 * float(max(np.ptp(y), 1e-3 * abs(y).max()))
    excess = reduced.least_excess()
    if failure and ("no control can meet" in failure or "cannot both be met" in failure):
        return "refused" if excess > 0 else "wrongly refused", f"{excess:.2e}; {failure}"
    if failure and excess > 2 * slack:
        return "unexplained", failure
    allowed = {"lower": 0, "upper": 0, "rate": 1e-8 * abs(solution.control).max()}
    for key, (rows, most) in programme.inequalities().items():
        breach = np.max(rows @ x - most, initial=0)
        if not failure and breach > allowed.get(key, 2 * slack):
            return "wrong", f"{key} is broken by {breach:.1e}"
    exact, eased, noisy = reduced.solve(), reduced.solve(slack), reduced.solve(noise=EPSILON)
    if exact is None or noisy is None:
        exact, noisy = reduced.solve(slack / 2), reduced.solve(slack / 2, EPSILON)
    if None in (exact, eased, noisy):
        return "no reference", f"{excess:.2e}; {failure}"
    control, objective = errors(solution, solution.summary.objective, exact, reduced)
    leeway, doubt = (errors(other, other.objective, exact, reduced) for other in (eased, noisy))
    details = f"control {control:.0e} ({leeway[0]:.0e}, {doubt[0]:.0e}), "
    details += f"objective {objective:.0e} ({leeway[1]:.0e}, {doubt[1]:.0e}); {failure}"
    if failure:
        return "not unique" if max(doubt) > 1e-8 else "not converged", details
    is_right = control <= 1e-5 + 2 * leeway[0] and objective <= 1e-7 + 2 * leeway[1]
    return "right" if is_right else "wrong", details


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=int)
    parser.add_argument("--first", type=int, default=0)
    arguments, counts = parser.parse_args(), Counter()
    for seed in range(arguments.first, arguments.first + arguments.cases):
        outcome, details = verdict(seed)
        counts[outcome] += 1
        if outcome not in SOUND:
            print(f"seed {seed}: {outcome}: {details}", flush=True)
    print(dict(counts))
    return any(outcome not in SOUND for outcome in counts)


if __name__ == "__main__":
    sys.exit(main())
