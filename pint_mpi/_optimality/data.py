"""The target, the source and the initial state, on one slab of time steps."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from math import prod

import numpy as np

from .._kernels import CACHE_BYTES, update
from .._problem.checks import Named, named
from .._problem.fields import Sampler, sample_start
from .._problem.problem import Problem
from .._space.space import Influx, Space
from .._types import Array
from .kronecker import IDENTITY, KroneckerSum, Term
from .model import Model


class Fields:
    """The problem's data, ready to be sampled at any times."""

    def __init__(self, problem: Problem, model: Model) -> None:
        space, nodes = model.space, model.space.points
        self.target = Sampler(named(problem.target, "target"), model.observation.points(space))
        source = named(problem.source, "source")
        self.source = Sampler(source, nodes, space.free)
        self.influxes = [*space.influxes, *_from_held_nodes(source, space)]
        self.driven = bool(self.influxes) or not self.source.is_zero
        self.initial = sample_start(named(problem.initial, "initial"), nodes, space.free).reshape(
            1, -1
        )
        self.exact = {
            name: Sampler(named(field, f"exact_{name}"), nodes, space.free)
            for name, field in (("state", problem.exact_state), ("adjoint", problem.exact_adjoint))
            if field is not None
        }


def _from_held_nodes(source: Named, space: Space) -> list[Influx]:
    """What the source's values at the held nodes add to their neighbours' loads."""
    if space.whole_mass is None or not len(space.dirichlet):
        return []
    values = Sampler(source, space.points, (space.dirichlet,))
    if values.is_zero:
        return []
    return [Influx.through(space.whole_mass(space.dirichlet), space.free_nodes, values)]


def time_blocks(times: slice, model: Model, most: int | None = None) -> list[tuple[slice, slice]]:
    """Runs of times whose rows fit the cache: each as it stands, and counted from the first.

    `most` thins them out evenly to about that many.
    """
    height = max(2 * CACHE_BYTES // (8 * prod(model.space.points.shape)), 1)
    firsts = range(times.start, times.stop, height)
    runs = [
        (n, min(n + height, times.stop)) for n in firsts[:: len(firsts) // most + 1 if most else 1]
    ]
    return [(slice(a, b), slice(a - times.start, b - times.start)) for a, b in runs]


class Data:
    """The right-hand sides of some steps. Building it evaluates and checks every field there.

    `target` has a row for each time from the slab's start to its stop. `load` is f̂, or None if
    that is zero on every rank. A simulation is given its `control` too.
    """

    def __init__(
        self,
        fields: Fields,
        model: Model,
        steps: slice,
        target_rule: str,
        agreed: Callable[[], AbstractContextManager] = nullcontext,
    ) -> None:
        """It is collective with a team's `agreed`, which a divided model needs."""
        self.fields, self.model, self.steps = fields, model, steps
        self.count = steps.stop - steps.start
        self.times = slice(steps.start, steps.stop + 1 if self.count else steps.start)
        self.weight_now = 1.0 if target_rule == "right" else model.theta
        self.control: Array | None = None
        with agreed():
            self.target = self._target()
            self.load = self._source()
        if self.load is not None:
            self._weigh(self.load)
        with agreed():
            if self.load is not None:
                self._add_influxes(self.load)
            self.held_readings = self._held_readings()
            for sampler in (*model.space.held, *fields.exact.values()):
                for times, _ in time_blocks(self.times, model):
                    sampler(times)

    def _target(self) -> Array:
        sampler = self.fields.target
        shape = (self.times.stop - self.times.start, *sampler.shape)
        if sampler.steady is not None:
            return np.broadcast_to(sampler.steady.copy(), shape)
        target = np.empty(shape)
        for times, rows in time_blocks(self.times, self.model):
            target[rows] = sampler(times)
        return target

    def _source(self) -> Array | None:
        """f̄, if there is any load."""
        fields, size = self.fields, self.model.space.unknowns
        if not fields.driven and not fields.initial.any():
            return None
        means = np.zeros((self.count, size))
        if not fields.source.is_zero:
            for rows, values in self._means(fields.source):
                means[rows] = values.reshape(-1, size)
        return means

    def _weigh(self, load: Array) -> None:
        """From f̄ to τ M₀ f̄, and what the initial state adds."""
        model, space = self.model, self.model.space
        if not self.fields.source.is_zero:
            KroneckerSum(None, [Term(IDENTITY, space.plain_mass, model.tau)])(load, out=load)
        start = self.fields.initial[: int(self.steps.start == 0 and self.count > 0)]
        load[: len(start)] += space.mass(start)
        load[: len(start)] -= model.tau * (1 - model.theta) * space.stiffness(start)

    def _add_influxes(self, load: Array) -> None:
        model, space = self.model, self.model.space
        for influx in self.fields.influxes:
            for rows, values in self._means(influx.values):
                influx.add(model.tau * values, load[rows].reshape(-1, *space.box))
        for stored in space.storage:
            for steps, rows in time_blocks(self.steps, model):
                ends = stored.values(slice(steps.start, steps.stop + 1)).astype(float)
                stored.add(np.diff(ends, axis=0), load[rows])

    def _means(self, sampler: Sampler) -> Iterator[tuple[slice, Array]]:
        """Runs of the slab's steps, with a field's mean over each step."""
        last = np.empty((0, prod(sampler.shape)))
        for times, rows in time_blocks(self.times, self.model):
            ends = np.concatenate([last, sampler(times).reshape(-1, last.shape[1])])
            last, means = ends[-1:], _blend(np.ascontiguousarray(ends), self.model.theta)
            yield slice(rows.stop - len(ends), rows.stop - 1), means.reshape(-1, *sampler.shape)

    def _held_readings(self) -> Array | None:
        """What the sensors read of the Dirichlet nodes."""
        space, sensors = self.model.space, self.model.observation.devices
        if sensors is None or not space.held:
            return None
        readings = np.empty(self.target.shape)
        for times, rows in time_blocks(self.times, self.model):
            nodal = np.zeros((rows.stop - rows.start, *space.points.shape))
            space.hold(times, nodal)
            readings[rows] = nodal.reshape(len(nodal), -1) @ sensors.T
        return readings

    def _observed(self, rows: slice) -> Array:
        on_nodes = self.model.observation.devices is None
        return self.target[rows][:, *self.model.space.free] if on_nodes else self.target[rows]

    @cached_property
    def goal(self) -> Array:
        """h with ȳ − ḡ = B_θ y − h, as it is observed."""
        model = self.model
        on_nodes = model.observation.devices is None
        goal = model.space.slab(self.count) if on_nodes else np.empty(self.target[1:].shape)
        for _, rows in time_blocks(self.steps, model):
            ends = np.ascontiguousarray(self._observed(slice(rows.start, rows.stop + 1)))
            _blend(ends.reshape(len(ends), -1), self.weight_now, goal[rows])
        if self.held_readings is not None:
            goal -= _blend(self.held_readings, model.theta)
        if self.steps.start == 0:
            goal[:1] -= (1 - model.theta) * model.observation.read(self.fields.initial)
        return goal

    def free_goal(self) -> None:
        """Until it is next needed."""
        vars(self).pop("goal", None)

    def final_goal(self) -> Array:
        """As `goal`, for the terminal cost: one row, on the rank that holds the last step."""
        goal = self._observed(slice(-1, None)).reshape(1, -1)
        return goal if self.held_readings is None else goal - self.held_readings[-1:]


def _blend(rows: Array, now: float, out: Array | None = None) -> Array:
    """Each step's mean of the rows at its two ends."""
    out = np.empty_like(rows[1:]) if out is None else out
    out[:] = rows[1:]
    update(out, now, rows[:-1], 1 - now)
    return out
