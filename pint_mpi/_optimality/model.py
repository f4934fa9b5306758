"""The discrete problem apart from its data."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._parallel.division import Division
from .._problem.checks import blaming, named
from .._problem.midpoints import StepSampler
from .._problem.problem import Problem
from .._problem.spaces import Grid, Matrices
from .._space.divided import Divided, inverse
from .._space.factors import Ordering
from .._space.grid import discretise_grid
from .._space.mass import MassSolver
from .._space.matrices import discretise_matrices
from .._space.operators import Deferred, Operator, identity, only_rows
from .._space.space import Space
from .._types import Array
from . import ports
from .bounds import control_bounds, greatest_rates, state_limits
from .kronecker import mean


def _discretise(problem: Problem) -> Space:
    if isinstance(problem.space, Grid):
        return discretise_grid(problem.space, problem)
    if isinstance(problem.space, Matrices):
        return discretise_matrices(problem.space, problem)
    from .._space.mesh import discretise_mesh

    return discretise_mesh(problem.space, problem)


class Model:
    """Building one is not collective, and leaves the large matrices unassembled, so that a plan
    can be made. Then comes `assemble`, or `divided`."""

    division: Division | None = None

    def __init__(self, problem: Problem) -> None:
        self.space = _discretise(problem)
        self.steps, self.horizon = problem.steps, problem.horizon
        self.tau, self.theta = problem.horizon / problem.steps, problem.theta
        self.gamma, self.beta = problem.gamma, problem.terminal_weight
        self.mean = mean(self.theta)
        self.identity = identity(self.space.unknowns)
        self.observation = ports.observation(problem, self.space)
        self.control = ports.control(problem, self.space)
        self.bounds = control_bounds(problem, self.space, self.control)
        self.rates = greatest_rates(problem, self.space, self.control)
        self.limits = state_limits(problem, self.space)
        self.delta, self.weight = problem.smoothness, self._weight(problem)
        self._mass_is_given = isinstance(problem.space, Matrices)

    def _weight(self, problem: Problem) -> StepSampler | None:
        if problem.weight is None:
            return None
        seen = self.observation
        where = self.space.free if seen.devices is None else ()
        return StepSampler(named(problem.weight, "weight"), seen.points(self.space), where)

    def assemble(self) -> None:
        """Make the whole matrices now, to refuse what is wrong with them: a coefficient, or a
        user's mass that is not positive definite."""
        self.space.mass.compiled, self.space.stiffness.compiled  # noqa: B018
        if self._mass_is_given:
            self.solve_mass  # noqa: B018

    def divided(self, division: Division) -> "Model":
        """Collective: the same, with this rank's rows alone of each matrix on the unknowns."""
        space, parts = self.space, division.parts
        regions = [port for port in (self.observation, self.control) if port.devices is None]
        matrices = [space.mass, space.plain_mass, space.stiffness, *(p.weight for p in regions)]
        with division.team.agreed():
            rows = {m: m.rows(parts.own) for m in dict.fromkeys(matrices) if m.diagonal is None}
        shares = {matrix: Divided(matrix, own, division) for matrix, own in rows.items()}

        def share(matrix: Operator) -> Operator:
            return shares.get(matrix, matrix)

        model = copy(self)
        for name in ("solve_mass", "solve_plain_mass"):
            vars(model).pop(name, None)
        model.division = division
        model.space = replace(
            space,
            mass=share(space.mass),
            stiffness=share(space.stiffness),
            mass_without_capacity=share(space.plain_mass),
        )
        model.observation, model.control = (
            replace(port, weight=share(port.weight), write=share(port.write))
            for port in (self.observation, self.control)
        )
        model.adjoint_stiffness = model.space.stiffness
        if not space.symmetric:
            transposed = parts.assemble(rows[space.stiffness].T.tocsr())
            model.adjoint_stiffness = Divided(self.adjoint_stiffness, transposed, division)
        model.geometry  # noqa: B018 (it is collective now, so it cannot wait)
        if self._mass_is_given:
            model.solve_mass  # noqa: B018
        return model

    @cached_property
    def geometry(self) -> dict[str, Array]:
        """For the result file: where the nodes are, where the target counts, and devices' names."""
        space, seen = self.space, self.observation
        datasets = dict(space.geometry)
        if seen.devices is None:
            inside = seen.read.main_diagonal()[None]
            datasets["observed"] = space.spread(inside)[0].astype(np.uint8)
            datasets["observed_measure"] = space.spread(seen.weight(inside))[0]
        if seen.facets is not None:
            datasets["observed_facets"] = seen.facets
        for key, port in (("sensor_names", seen), ("actuator_names", self.control)):
            if port.names is not None:
                datasets[key] = np.array(port.names)
        return datasets

    @cached_property
    def adjoint_stiffness(self) -> Operator:
        stiffness = self.space.stiffness
        if self.space.symmetric:
            return stiffness
        return Deferred(
            self.space.unknowns,
            stiffness.entries,
            lambda rows: only_rows(stiffness.sparse.T.tocsr(), rows),
        )

    @cached_property
    def ordering(self) -> Ordering:
        """For any combination of M and A."""
        return Ordering.of(abs(self.space.mass.sparse) + abs(self.space.stiffness.sparse))

    @cached_property
    def solve_mass(self) -> MassSolver:
        with blaming(self.space.mass_name):
            return inverse(self.space.mass)

    @cached_property
    def solve_plain_mass(self) -> MassSolver:
        if self.space.plain_mass is self.space.mass:
            return self.solve_mass
        return inverse(self.space.plain_mass)

    @property
    def effective_gamma(self) -> float:
        """The γ of the same problem with its equation divided by the heat capacity."""
        return self.gamma * self.space.capacity**2

    @property
    def schur_obstacle(self) -> str | None:
        """What rules out the Schur complement and PCG, if anything does."""
        obstacles = {
            "bounds on the control": self.bounds is not None,
            "sensors": self.observation.devices is not None,
            "an observation region": not self.observation.everywhere,
            "actuators": self.control.devices is not None,
            "a terminal cost": self.beta > 0,
            "convection or a non-symmetric stiffness": not self.space.symmetric,
        }
        found = (name for name, present in obstacles.items() if present)
        return next(found, self.gmres_obstacle)

    @property
    def gmres_obstacle(self) -> str | None:
        """What rules out GMRES too, and leaves only `condensed`."""
        obstacles = {
            "bounds that depend on time": self.bounds is not None and self.bounds.is_timed,
            "a rate": self.rates is not None,
            "a smoothness": self.delta > 0,
            "a weight": self.weight is not None,
            "limits on the state": self.limits is not None,
        }
        return next((name for name, present in obstacles.items() if present), None)

    def place(self, unknown: int) -> str:
        """Where an unknown lies, in words."""
        points, node = self.space.points, int(self.space.free_nodes[unknown])
        values = [np.broadcast_to(c, points.shape).flat[node] for c in points.coordinates]
        named_values = ", ".join(f"{a} = {v:g}" for a, v in zip("xyz", values, strict=False))
        return named_values or f"node {node} (counted from 0)"

    def actuator(self, index: int) -> str:
        """Its name, or else its number."""
        names = self.control.names
        return repr(names[index]) if names and names[index] else f"actuator {index + 1}"
