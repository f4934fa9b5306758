"""What the methods on the Schur complement share: how they know their error."""

import math
import sys

import numpy as np

from .._errors import InputError
from .._kernels import tally
from .._optimality.convergence import Error, Range, Ranges, relative_error
from .._optimality.data import Data
from .._optimality.model import Model
from .._optimality.schur import SchurSystem, TimePencil
from .._optimality.system import OptimalitySystem
from .._problem.options import Options
from .._types import Array

MARGIN = 2  # for a bound on the mean square to stand for the maximum norm


def require_schur_complement(model: Model, method: str) -> None:
    if model.schur_obstacle:
        raise InputError(
            f"method {method} needs a Schur complement, and a problem with {model.schur_obstacle} "
            "has none; use auto"
        )


class OnSchurComplement:
    """A bound that costs almost nothing vouches for most solutions. The others are checked, and if
    need be refined, through the state equation's residual. Every method is collective."""

    def __init__(self, system: OptimalitySystem, pencil: TimePencil, options: Options) -> None:
        self.model, self.team, self.options = system.model, system.timeline.team, options
        self.system = SchurSystem(pencil, system.model, system.timeline)
        space = self.model.space  # the stiffest row decays at this rate
        self.rate = np.max(np.abs(space.stiffness.main_diagonal()) / space.mass.main_diagonal())

    def bound(self, y: Array, v: Array, data: Data, energy: float) -> Error:
        """From v's error in K's norm, whose square is τ² (|δȳ|²_Q + γ |δu|²_W).

        Round-off acts like an error in the target, magnified by the stiffest row.
        """
        model, space = self.model, self.model.space
        masses = space.plain_mass.main_diagonal()
        total, squares = tally(y)[2:] @ masses
        target, effort = tally(data.goal)[3] @ masses, self.system.effort(v)
        total, squares, target, effort = self.team.sum(total, squares, target, effort)
        variance = max(squares - total * total / (model.steps * masses.sum()), 0)
        round_off = sys.float_info.epsilon * (model.steps + model.horizon * self.rate)
        error = energy / model.tau + round_off * math.sqrt(max(squares, target))
        size = math.sqrt(min(variance, max(effort, 0) / model.tau**2))
        return Error(MARGIN * error / size if 0 < size < math.inf else math.inf)

    def error_of(self, correction: Array, y: Array, v: Array) -> Error:
        """Each temporary array goes before the next is made."""
        state = Range.of(self.system.state(correction, None), self.team)
        control = Range.of(self.system.control(correction), self.team)
        change = Ranges(state, Range.of(correction, self.team), control)
        solution = Ranges.of(y, v, self.system.control(v), self.team)
        return relative_error(self.model, change, solution)

    def correct(self, correction: Array, y: Array, v: Array) -> None:
        """In place. y is not made anew from v: it is the target less a misfit, which cancels its
        digits where it is far smaller than the target."""
        y += self.system.state(correction, None)
        v += correction
