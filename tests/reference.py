"""The discrete programme, assembled from its definition and solved by outside solvers.

Nothing here comes from the product. The unknowns are the state on every node and the control; the
adjoint is read off the multipliers. Fields must be numbers, arrays or functions, and a mesh must
come from `problems.part`.
"""

from inspect import signature
from itertools import product
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import splu

from pint_mpi import Dirichlet, Grid, Mesh, Robin


def steady(field, points):
    if callable(field):
        return field(*points.T) + np.zeros(len(points))
    return np.broadcast_to(np.ravel(field), len(points)).astype(float)


def moving(field, points, times):
    if callable(field):
        return np.array([field(t, *points.T) + np.zeros(len(points)) for t in times])
    if np.size(field) == len(times) * len(points):
        return np.reshape(field, (len(times), -1)).astype(float)
    return np.tile(steady(field, points), (len(times), 1))


def is_steady(field, points):
    if callable(field):
        return len(signature(field).parameters) == points.shape[1]
    return np.size(field) in (1, len(points))


def at_ends(field, points, times):
    """A row for each step's end."""
    field = steady(field, points) if is_steady(field, points) else field
    return moving(field, points, times)[1:]


def at_midpoints(field, points, times):
    """A row for each step: a function's value in its middle, or the mean of an array's two rows."""
    if callable(field) and not is_steady(field, points):
        return moving(field, points, (times[1:] + times[:-1]) / 2)
    rows = moving(steady(field, points) if callable(field) else field, points, times)
    return (rows[1:] + rows[:-1]) / 2


class Discrete(NamedTuple):
    """On every node: mass y' + stiffness y = plain f + flux, and y = held where it is fixed."""

    points: np.ndarray
    plain: sp.csr_array
    mass: sp.csr_array
    stiffness: sp.csr_array
    fixed: np.ndarray
    held: np.ndarray
    flux: np.ndarray
    probe: object = None  # a position's weights
    cells: object = None  # the basis on some groups, on a mesh


def grid_space(grid, times):
    """Finite volumes, node by node."""
    axes = [np.linspace(*ends, n + 1) for ends, n in zip(grid.extent, grid.cells, strict=True)]
    points = np.array(list(product(*axes)))
    number = np.arange(len(points)).reshape([len(axis) for axis in axes])
    h = np.array([axis[1] - axis[0] for axis in axes])
    diffusion = grid.diffusion if grid.conductivity is None else grid.conductivity
    a = None if callable(diffusion) else steady(diffusion, points)
    reaction, capacity = steady(grid.reaction, points), steady(grid.capacity, points)
    velocity = [capacity * steady(v, points) for v in grid.velocity or [0] * len(axes)]
    stiffness, volume = sp.lil_array((len(points),) * 2), np.zeros(len(points))
    fixed = np.zeros(len(points), bool)
    held, flux = np.zeros((2, len(times), len(points)))
    faces = {}
    for axis, side in product(range(len(axes)), (-1, 1)):
        given = grid.boundary or {}
        name = "xyz"[axis] + ("_min" if side < 0 else "_max")
        condition = given.get(name, given.get("all", Dirichlet(0)))
        robin = steady(condition.c if isinstance(condition, Robin) else 0, points)
        values = moving(condition.value, points, times)
        if getattr(condition, "ambient", None) is not None:
            values = robin * moving(condition.ambient, points, times)
        faces[axis, side] = condition, robin, values
    for index in np.ndindex(number.shape):
        i = number[index]
        sides = h * [0.5 if k in (0, n) else 1 for k, n in zip(index, grid.cells, strict=True)]
        volume[i] = sides.prod()
        stiffness[i, i] += reaction[i] * volume[i]
        for (axis, side), (condition, robin, values) in faces.items():
            area, other = volume[i] / sides[axis], list(index)
            other[axis] += side
            if 0 <= other[axis] <= grid.cells[axis]:
                j = number[tuple(other)]
                middle = (points[i] + points[j]) / 2
                edge = diffusion(*middle) if a is None else 2 * a[i] * a[j] / (a[i] + a[j])
                v = velocity[axis][i]
                weight = area * (max(edge / h[axis], abs(v) / 2) - side * v / 2)
                stiffness[i, i] += weight
                stiffness[i, j] -= weight
            elif isinstance(condition, Dirichlet):
                fixed[i], held[:, i] = True, values[:, i]
            else:
                stiffness[i, i] += area * robin[i]
                flux[:, i] += area * values[:, i]

    def probe(position):
        return RegularGridInterpolator(axes, np.eye(len(points))[number])(position).ravel()

    plain, mass = (sp.diags_array(diagonal).tocsr() for diagonal in (volume, capacity * volume))
    return Discrete(points, plain, mass, stiffness.tocsr(), fixed, held, flux, probe)


def matrix_space(space, times):
    stiffness = sp.csr_array(space.stiffness)
    nodes = stiffness.shape[0]
    mass = sp.csr_array(sp.eye_array(nodes) if space.mass is None else space.mass)
    points = np.zeros((nodes, 0)) if space.coordinates is None else np.asarray(space.coordinates)
    fixed = steady(0 if space.fixed is None else space.fixed, points) != 0
    held = fixed * moving(0 if space.fixed_value is None else space.fixed_value, points, times)
    return Discrete(points, mass, mass, stiffness, fixed, held, 0 * held)


def at_quadrature(field, w):
    return field(*w.x) if callable(field) else field


def weighted_mass(basis, field=1):
    import skfem

    form = skfem.BilinearForm(lambda u, v, w: at_quadrature(field, w) * u * v)
    return sp.csr_array(form.assemble(basis))


def mesh_space(space, times):
    """By scikit-fem, for materials that fill the body, no overlaps and slow flow."""
    import skfem
    from skfem.helpers import dot, grad

    whole = space.source.basis
    mesh, points = whole.mesh, whole.doflocs.T

    def cells(groups):
        groups = list(np.atleast_1d(groups))
        if groups[0] in mesh.subdomains:
            ids = np.unique(np.concatenate([mesh.subdomains[name] for name in groups]))
            return skfem.Basis(mesh, whole.elem, elements=ids, intorder=4)
        return on_facets(np.unique(np.concatenate([mesh.boundaries[name] for name in groups])))

    def on_facets(ids):
        return skfem.FacetBasis(mesh, whole.elem, facets=ids, intorder=4)

    def transport(conductivity, capacity, reaction, velocity):
        def form(u, v, w):
            flow = sum(at_quadrature(part, w) * grad(u)[k] for k, part in enumerate(velocity or []))
            lower = at_quadrature(capacity, w) * flow + at_quadrature(reaction, w) * u
            return at_quadrature(conductivity, w) * dot(grad(u), grad(v)) + lower * v

        return skfem.BilinearForm(form)

    defaults = {"conductivity": space.conductivity or 1, "capacity": space.capacity or 1}
    defaults |= {"reaction": space.reaction, "velocity": space.velocity}
    mass = stiffness = 0
    for name, own in (space.materials or {"body": {}}).items():
        mass += weighted_mass(cells(name), (defaults | own)["capacity"])
        stiffness += sp.csr_array(transport(**defaults | own).assemble(cells(name)))
    fixed, (held, flux) = np.zeros(len(points), bool), np.zeros((2, len(times), len(points)))
    given = dict(space.boundary or {})
    facets = {name: mesh.boundaries[name] for name in given if name != "all"}
    if "all" in given:
        taken = np.concatenate([[], *facets.values()])
        facets = {"all": np.setdiff1d(mesh.boundary_facets(), taken)} | facets
    for name, ids in facets.items():
        condition, values = given[name], moving(given[name].value, points, times)
        if isinstance(condition, Dirichlet):
            nodes = whole.get_dofs(ids).flatten()
            fixed[nodes], held[:, nodes] = True, values[:, nodes]
            continue
        flux += values @ weighted_mass(on_facets(ids))
        if isinstance(condition, Robin):
            exchange = weighted_mass(on_facets(ids), condition.c)
            stiffness += exchange
            flux += moving(condition.ambient or 0, points, times) @ exchange

    def probe(position):
        return whole.probes(np.array(position, float)[:, None]).toarray()[0]

    return Discrete(points, weighted_mass(whole), mass, stiffness, fixed, held, flux, probe, cells)


class Programme:
    """minimise ½ xᵀPx + qᵀx + constant subject to Ax = b, with x = (y_1 … y_N, u_1 … u_N)."""

    def __init__(self, problem, target_rule="trapezoid"):
        self.problem, steps, theta = problem, problem.steps, problem.theta
        self.tau = tau = problem.horizon / steps
        self.times = times = np.linspace(0, problem.horizon, steps + 1)
        assemble = {Grid: grid_space, Mesh: mesh_space}.get(type(problem.space), matrix_space)
        self.space = space = assemble(problem.space, times)
        self.points, self.held, stiffness = space.points, space.held, space.stiffness
        self.free = free = np.flatnonzero(~space.fixed)
        self.mass = mass = space.mass[free][:, free]
        # From a source on every node to the load. Only on a mesh does it count at held nodes.
        counts = np.ones(len(self.points)) if space.cells else 1.0 - space.fixed
        self.heating = space.plain[free] @ sp.diags_array(counts)
        spread, cost = self._control()
        read, weight, target, w = self._observation(times)

        eye, shift = sp.eye_array(steps), sp.eye_array(steps, k=-1)
        self.mean = mean = theta * eye + (1 - theta) * shift
        first, last = np.eye(1, steps, 0).T, sp.eye_array(1, steps, k=steps - 1)
        self.initial = y0 = steady(problem.initial, self.points)[free]
        forcing = moving(problem.source, self.points, times) @ self.heating.T + space.flux[:, free]
        if problem.load is not None:
            forcing += moving(problem.load, self.points, times)[:, free]
        forcing -= self.held @ stiffness[free].T
        stiffness = stiffness[free][:, free]
        right = theta * forcing[1:] + (1 - theta) * forcing[:-1]
        right -= np.diff(self.held, axis=0) @ space.mass[free].T / tau
        self.b = (right + first * (mass @ y0 / tau - (1 - theta) * (stiffness @ y0))).ravel()
        self.evolve = sp.kron(eye - shift, mass / tau) + sp.kron(mean, stiffness)
        self.push = sp.kron(eye, spread)
        self.A = sp.hstack([self.evolve, -self.push]).tocsc()

        now = 1 if target_rule == "right" else theta
        seen_held = self.held @ read.T if problem.sensors is not None else 0 * target
        read = read[:, free]
        goal = now * target[1:] + (1 - now) * target[:-1] - first * (1 - theta) * (read @ y0)
        goal -= theta * seen_held[1:] + (1 - theta) * seen_held[:-1]
        self.final = read, weight, target[-1] - seen_held[-1]
        misfit = sp.vstack([sp.kron(mean, read), sp.kron(last, read)])
        goal = np.r_[goal.ravel(), self.final[2]]
        weights = sp.kron(sp.diags_array(np.r_[[tau] * steps, problem.terminal_weight]), weight)
        roots = sp.diags_array(np.sqrt(np.r_[w.ravel(), np.ones(w.shape[1])]))
        weights = roots @ weights @ roots
        self.changes = sp.kron((eye - shift).tocsr()[1:], sp.eye_array(cost.shape[0])).tocsr()
        effort = tau * problem.gamma * sp.kron(eye, cost)
        effort += problem.smoothness / tau * (self.changes.T @ self.changes)
        self.P = sp.block_diag([misfit.T @ weights @ misfit, effort]).tocsc()
        self.q = np.r_[-misfit.T @ (weights @ goal), np.zeros(effort.shape[0])]
        self.squares = misfit, goal, weights, effort

    def _region(self, region):
        """Its places among the unknowns, and its mass on those."""
        if isinstance(region, dict):
            mass = weighted_mass(self.space.cells(region["group"]))
            mask = mass.diagonal() > 1e-12 * mass.diagonal().max()
        else:
            mass, mask = self.space.plain, steady(1 if region is None else region, self.points) != 0
        inside = np.flatnonzero(mask[self.free])
        return inside, mass[self.free[inside]][:, self.free[inside]]

    def _device(self, device):
        space = self.space
        if "at" in device:
            return space.probe(device["at"])
        if "group" in device:
            weights = weighted_mass(space.cells(device["group"])).sum(axis=1)
        elif space.cells:
            weights = weighted_mass(space.cells("body"), device["region"]).sum(axis=1)
        else:
            weights = space.plain @ steady(device["region"], self.points)
        return weights / weights.sum()

    def _actuator(self, entry):
        if isinstance(entry, dict):
            return self._device(entry)[self.free]
        return self.heating @ steady(entry, self.points)

    def _control(self):
        problem = self.problem
        if problem.actuators is not None:
            if isinstance(problem.actuators, list):
                spread = sp.csr_array(np.transpose([self._actuator(a) for a in problem.actuators]))
            else:
                spread = sp.csr_array(problem.actuators)[self.free]
            return spread, sp.eye_array(spread.shape[1])
        inside, cost = self._region(problem.control_region)
        self.inside = inside
        if problem.lower is not None or problem.upper is not None:
            sums, diagonal = cost.sum(axis=1), cost.diagonal()
            clear = (sums > 0.01 * diagonal).all()
            cost = sp.diags_array(sums if clear else diagonal * sums.sum() / diagonal.sum())
        return sp.eye_array(len(self.free)).tocsr()[:, inside] @ cost, cost

    def _observation(self, times):
        problem = self.problem
        w = 1 if problem.weight is None else problem.weight
        if problem.sensors is not None:
            read = problem.sensors
            if isinstance(read, list) and isinstance(read[0], dict):
                read = np.array([self._device(sensor) for sensor in read])
            read = sp.csr_array(read)
            places = np.zeros((read.shape[0], 0))
            target, w = moving(problem.target, places, times), at_midpoints(w, places, times)
            return read, sp.eye_array(len(places)), target, w
        inside, weight = self._region(problem.observation_region)
        read = sp.eye_array(len(self.points)).tocsr()[self.free[inside]]
        target = moving(problem.target, self.points, times) @ read.T
        return read, weight, target, at_midpoints(w, self.points, times) @ read.T

    def objective(self, x):
        misfit, goal, weights, effort = self.squares
        y, u = np.split(x, [misfit.shape[1]])
        return ((misfit @ y - goal) @ (weights @ (misfit @ y - goal)) + u @ (effort @ u)) / 2

    def solve_directly(self):
        system = sp.block_array([[self.P, self.A.T], [self.A, None]]).tocsc()
        right, factors = np.r_[-self.q, self.b], splu(system)
        solution = np.zeros_like(right)
        for _ in range(4):  # iterative refinement
            solution += factors.solve(right - system @ solution)
        x, multipliers = np.split(solution, [len(self.q)])
        result = self._result(x)
        read, weight, goal = self.final
        pull = read.T @ (weight @ (read @ result.state[-1, self.free] - goal))
        adjoint = [-self.problem.terminal_weight * splu(self.mass.tocsc()).solve(pull)]
        for mean in multipliers.reshape(self.problem.steps, -1)[::-1] / self.tau:
            adjoint.append((mean - (1 - self.problem.theta) * adjoint[-1]) / self.problem.theta)
        result.adjoint = np.zeros_like(result.state)
        result.adjoint[:, self.free] = adjoint[::-1]
        return result

    def inequalities(self):
        """For each key that is given, G and h of G x ≤ h."""
        problem, times, found = self.problem, self.times, {}
        y, u = np.split(np.arange(len(self.q)), [len(self.b)])
        pick = sp.eye_array(len(self.q)).tocsr()
        places, controls = np.zeros((len(u) // problem.steps, 0)), slice(None)
        if problem.actuators is None:
            places, controls = self.points, self.free[self.inside]
        for side, sign in (("lower", -1), ("upper", 1)):
            bound, limit = getattr(problem, side), getattr(problem, f"state_{side}")
            if bound is not None:
                found[side] = sign * pick[u], sign * at_midpoints(bound, places, times)[:, controls]
            if limit is not None:
                limit = at_ends(limit, self.points, times)[:, self.free]
                found[f"state_{side}"] = sign * pick[y], sign * limit
        if problem.rate is not None:
            rows = sp.vstack([self.changes, -self.changes]).tocsr() @ pick[u]
            found["rate"] = rows, self.tau * np.resize(problem.rate, rows.shape[0])
        return {key: (g[h.ravel() < np.inf], h[h < np.inf]) for key, (g, h) in found.items()}

    def stacked_inequalities(self):
        pairs = [(sp.csr_array((0, len(self.q))), []), *self.inequalities().values()]
        return sp.vstack([g for g, _ in pairs]).tocsr(), np.concatenate([h for _, h in pairs])

    def solve_with_bounds(self):
        """Clarabel, with every inequality at once, in the control alone: far better scaled."""
        import clarabel

        factors, states = splu(self.evolve.tocsc()), len(self.b)
        lift = np.vstack([factors.solve(self.push.toarray()), np.eye(self.push.shape[1])])
        rest = np.r_[factors.solve(self.b), np.zeros(len(self.q) - states)]
        hessian, gradient = lift.T @ (self.P @ lift), lift.T @ (self.P @ rest + self.q)
        rows, most = self.stacked_inequalities()
        settings, scale = clarabel.DefaultSettings(), self.squares[3].diagonal().mean()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-15
        answer = clarabel.DefaultSolver(
            sp.csc_matrix(np.triu(hessian) / scale),
            gradient / scale,
            sp.csc_matrix(rows @ lift),
            most - rows @ rest,
            [clarabel.NonnegativeConeT(len(most))],
            settings,
        ).solve()
        assert "Solved" in str(answer.status)
        return self._result(rest + lift @ np.array(answer.x))

    def state_from(self, control):
        """The state that a control, laid out as the product returns it, produces."""
        u = control.reshape(len(control), -1)
        u = (u if self.problem.actuators is not None else u[:, self.free[self.inside]]).ravel()
        return self._result(np.r_[splu(self.evolve.tocsc()).solve(self.b + self.push @ u), u]).state

    def _result(self, x):
        y, u = (part.reshape(self.problem.steps, -1) for part in np.split(x, [len(self.b)]))
        state = self.held.copy()
        state[:, self.free] = np.vstack([self.initial, y])
        control = u
        if self.problem.actuators is None:
            control = np.zeros_like(state[1:])
            control[:, self.free[self.inside]] = u
        return SimpleNamespace(state=state, control=control, objective=self.objective(x))


def differences(solution, expected):
    """The largest errors of a whole solution, each relative to the largest expected value."""
    errors = {"objective": abs(solution.summary.objective / expected.objective - 1)}
    for name in vars(expected).keys() - {"objective"}:
        wanted = getattr(expected, name)
        found = getattr(solution, name).reshape(wanted.shape)
        errors[name] = np.abs(found - wanted).max() / np.abs(wanted).max()
    return errors
