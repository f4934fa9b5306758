"""All that depends on the equation and the objective, but not on their data."""

from collections.abc import Iterator

import numpy as np

from .._optimality.system import OptimalitySystem
from .._parallel.team import MPI
from .._space.operators import compressed
from .._types import Array
from .hessian import effort_hessian, tracking_hessian
from .programme import Programme
from .responses import Responses


class Reduction:
    """The first `count` actuators' responses, and at last the `programme`, which is on rank 0.

    `seen` has the responses as they are observed. `tracked` has them on every unknown if it
    `keeps_all`, and else on those with a limit. Every method is collective.
    """

    def __init__(self, system: OptimalitySystem, keeps_all: bool) -> None:
        self.system, self.count, self.is_complete = system, 0, False
        model, observed = system.model, system.model.observation.columns
        self.q = compressed(model.observation.weight.sparse[observed][:, observed])
        self.seen = Responses(system.timeline, model.control.size, observed, self.q)
        self._track(keeps_all)
        self.effort = effort_hessian(model)
        self.programme: Programme | None = None
        self.first_state: Array | None = None  # of the last solve, from which the next one starts

    def _track(self, keeps_all: bool) -> None:
        model, self.keeps_all = self.system.model, keeps_all
        unknowns = np.arange(model.space.unknowns if keeps_all else 0)
        if model.limits and not keeps_all:
            unknowns = model.limits.unknowns
        self.tracked = Responses(self.system.timeline, model.control.size, unknowns)

    def add(self, response: Array) -> None:
        """The next actuator's, as a time slab."""
        observed = self.system.model.observation.read(response)
        self.seen.values[:, self.count] = self.seen.fetch(observed)
        self.tracked.values[:, self.count] = self.tracked.fetch(response)
        self.count += 1

    def complete(self) -> None:
        model, team, roots = self.system.model, self.system.timeline.team, self.system.root_weight
        weights = None if roots is None else self.seen.fetch(roots) ** 2
        with team.agreed():
            hessian = tracking_hessian(model, self.seen, weights, self.q)
        is_first = team.rank == 0
        team.comm.Reduce(MPI.IN_PLACE if is_first else hessian, hessian if is_first else None)
        with team.agreed():
            if is_first:
                effort = self.effort.tocoo()
                hessian[effort.row, effort.col] += effort.data
                self.programme = Programme(hessian, model.tau * model.gamma)
        self.is_complete = True

    def gradient(self, source: Array) -> Array:
        """The tracking cost's in the schedule, from its derivative in the observed state."""
        part = self.seen.correlate(self.seen.fetch(source))
        return self.system.timeline.team.reduce_array(part).ravel()

    def misfit_change(self, change: Array) -> tuple[Array, Array]:
        """What a change in the schedule does to this rank's misfits, and to that at its end."""
        theta, timeline = self.system.model.theta, self.system.timeline
        ends = self.seen.convolve(change)
        means = theta * ends
        means[1:] += (1 - theta) * ends[:-1]
        slabs = np.zeros((2, timeline.count, self.system.model.observation.size))
        for slab, block in zip(slabs, (means, ends), strict=True):
            slab[:, self.seen.selected] = self.seen.columns.deliver(block)
        return slabs[0], slabs[1, -1:]

    def slabs(self) -> Iterator[Array]:
        """The responses as time slabs, for a checkpoint."""
        for actuator in range(self.count):
            for responses in (self.seen, self.tracked):
                yield responses.columns.deliver(responses.values[:, actuator])

    def restore(self, slabs: Iterator[Array], count: int, keeps_all: bool) -> None:
        if count <= self.count and keeps_all == self.keeps_all:
            return
        self._track(keeps_all)
        for actuator in range(count):
            for responses in (self.seen, self.tracked):
                responses.values[:, actuator] = responses.columns.fetch(next(slabs))
        self.count = count
