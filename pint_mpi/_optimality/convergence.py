"""What converged means, for every method.

A small residual proves little: one row's scale can hide the others, and a small γ or a large
terminal weight magnifies what is left. So each method estimates its error, as the change that a
correction from its true residual would make, and this rule judges that.
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels import tally
from .._parallel.team import MPI, Team
from .._types import Array
from .model import Model

ERROR_OVER_TOLERANCE = 15  # the estimated relative error that is accepted
PATIENCE = 3  # corrections in a row that fail to halve the error
LEAST_RANGE = 1e-5  # of the state's size; a state that moves less has no digits to show for it
IDLE = 1e-3  # a control that can move the state by a smaller share of its range is as good as none


class Error(NamedTuple):
    """The largest relative error of the state, the adjoint, the control and the objective.

    What should be zero, or constant, is all round-off and has no relative accuracy. So where
    round-off has stalled the solve, `absolute` counts too. It measures the state by its size, and
    an idle control by how far its error could move the state.
    """

    relative: float
    absolute: float = math.inf


class Convergence:
    """The verdict on one solve."""

    def __init__(self, tolerance: float) -> None:
        self.accepted = ERROR_OVER_TOLERANCE * tolerance
        self.least, self.stalls = math.inf, 0

    def note(self, error: Error) -> None:
        """Keep track of the error that each correction, solved for afresh, has left."""
        self.stalls = 0 if error.relative < self.least / 2 else self.stalls + 1
        self.least = min(self.least, error.relative)

    @property
    def has_stalled(self) -> bool:
        return self.stalls >= PATIENCE

    def is_met(self, error: Error) -> bool:
        if error.relative <= self.accepted:
            return True
        return self.has_stalled and error.absolute <= self.accepted

    def reduction(self, error: Error) -> float:
        """The factor by which the next correction should shrink the error."""
        return min(self.accepted / error.relative, 1) / 2

    def round_off(self, error: Error, model: Model) -> str:
        """Why a solve that has stalled falls short, and what to change."""
        if not math.isfinite(error.relative):
            return "the correction is not finite (NaN or overflow); change the data's units"
        remedies = ["a larger gamma"]
        if model.beta:
            remedies.append("a smaller terminal_weight")
        remedies.append("a state measured from its usual value (°C, not kelvin)")
        if error.relative < 0.1:
            enough = 10 ** math.ceil(math.log10(2 * error.relative / ERROR_OVER_TOLERANCE))
            remedies.insert(0, f"tolerance {enough:g}")
        return (
            f"round-off keeps the relative error at about {error.relative:.1e}, and "
            f"{self.accepted:.1e} is needed; use {', or '.join(remedies)}"
        )


class Range(NamedTuple):
    """Each column's least and greatest value, over all the steps."""

    low: Array
    high: Array

    @classmethod
    def of(cls, rows: Array, team: Team) -> "Range":
        """Collective. NaN counts as infinite, since MPI's maximum may pass over it."""
        low, high, _, squares = tally(np.ascontiguousarray(rows, float))
        ends = np.stack([-low, high])
        ends[:, np.isnan(squares)] = np.inf
        team.reduce_array(ends, MPI.MAX)
        return cls(-ends[0], ends[1])

    @property
    def peaks(self) -> Array:
        return np.maximum(-self.low, self.high)


class Ranges(NamedTuple):
    """Those of a solution, or of a change to one."""

    state: Range
    adjoint: Range
    control: Range

    @classmethod
    def of(cls, state: Array, adjoint: Array, control: Array, team: Team) -> "Ranges":
        """Collective."""
        return cls(Range.of(state, team), Range.of(adjoint, team), Range.of(control, team))


def relative_error(model: Model, change: Ranges, solution: Ranges, objective: float = 0) -> Error:
    """In the maximum norm, both as the unknowns stand and weighted by the mass, which makes their
    units irrelevant. The state is measured by its range, so that its zero is irrelevant too.

    `objective` is the relative change of the objective, where the others do not bound it.
    """
    weights = np.sqrt(model.space.plain_mass.main_diagonal())
    control_weights = weights if model.control.devices is None else np.ones(model.control.size)
    state = _error(change.state, solution.state, weights)
    others = max(
        _error(change.adjoint, solution.adjoint, weights),
        _error(change.control, solution.control, control_weights),
        objective,
    )
    size, moved = solution.state.peaks.max(), change.state.peaks.max()
    spread = solution.state.high.max() - solution.state.low.min()
    relative = max(state, _ratio(moved, max(spread, LEAST_RANGE * size)), others)
    scale = spread if spread > LEAST_RANGE * size else size
    if drift(model, solution.control) <= IDLE * scale:
        others = min(others, _ratio(max(drift(model, change.control), moved), scale))
    return Error(relative, max(state, others))


def drift(model: Model, control: Range) -> float:
    """The most that a control could move the state, if no heat left the body."""
    heat = model.control.write.magnitudes_times(control.peaks)
    return model.horizon * np.max(heat / model.space.mass.main_diagonal())


def _error(change: Range, solution: Range, weights: Array) -> float:
    plain = _ratio(change.peaks.max(), solution.peaks.max())
    return max(plain, _ratio(np.max(weights * change.peaks), np.max(weights * solution.peaks)))


def _ratio(change: float, size: float) -> float:
    if not math.isfinite(change + size):
        return math.inf
    if not change:
        return 0.0
    return float(change / size) if size else math.inf
