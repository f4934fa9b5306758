"""An iterate's error, as the step that followed it tells."""

from typing import NamedTuple

import numpy as np

from .._optimality.convergence import Error, Ranges, relative_error
from .._optimality.data import Data
from .._optimality.system import RightHandSides
from .._types import Array
from .system import LineSystem


class Iterate(NamedTuple):
    """A vector and its control, or a change of the two."""

    x: Array
    control: Array


def step_error(
    lines: LineSystem, data: Data, solution: Iterate, step: Iterate, accepted: float
) -> Error:
    """Collective: that of the `solution` before its last step.

    The objective takes transposes, so it is looked at only once the rest is `accepted`.
    """
    changes, sizes = _ranges(lines, step), _ranges(lines, solution)
    error = relative_error(lines.model, changes, sizes)
    if min(error) > accepted:
        return error
    objective = _objective_change(lines, data, solution, step)
    return relative_error(lines.model, changes, sizes, objective)


def _ranges(lines: LineSystem, iterate: Iterate) -> Ranges:
    y, q = iterate.x[lines.own, 0], iterate.x[lines.own, 1]
    return Ranges(lines.range(y), lines.range(q), lines.range(lines.on_nodes(iterate.control)))


def _objective_change(lines: LineSystem, data: Data, solution: Iterate, step: Iterate) -> float:
    """How much the step altered the tracking cost, relative to the whole objective."""
    system, model = lines.system, lines.model
    rhs, y = system.right_hand_sides(data), lines.to_rows(solution.x[lines.own, 0])
    data.free_goal()  # the misfit takes its place
    misfit, final = system.misfit(y, rhs, out=rhs.goal), system.final_misfit(y, rhs)
    after = system.tracking_cost(misfit, final)
    y = lines.to_rows(step.x[lines.own, 0])
    misfit -= system.misfit(y, RightHandSides())
    if final is not None:
        final -= system.final_misfit(y, RightHandSides())
    effort = model.tau * model.gamma / 2 * np.sum(lines.masses * solution.control**2)
    before, after, effort = lines.team.sum(system.tracking_cost(misfit, final), after, effort)
    return abs(after - before) / (after + effort) if after + effort else float(before > 0)
