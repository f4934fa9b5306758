"""What the methods on the Schur complement share."""

import numpy as np

from .._errors import InputError
from .._optimality.data import Data
from .._optimality.model import Model
from .._optimality.schur import SchurSystem, TimePencil
from .._optimality.system import OptimalitySystem
from .._problem.options import Options
from .._types import Array

STATE_ERROR_OVER_TOLERANCE = 5  # the estimated relative error of the state that is accepted
ROUND_OFF = 1e-11  # of the recovered state, relative to the target


def require_schur_complement(model: Model, method: str) -> None:
    if model.schur_obstacle:
        raise InputError(
            f"method {method} needs a Schur complement, and a problem with {model.schur_obstacle} "
            "has none; use gmres or auto"
        )


class OnSchurComplement:
    """The state comes as the target less a misfit. Where it is far smaller than the target, as with
    a large γ or a thin body, that leaves it few digits, and one step of refinement restores
    them."""

    def __init__(self, system: OptimalitySystem, pencil: TimePencil, options: Options) -> None:
        self.model, self.team, self.options = system.model, system.timeline.team, options
        self.system = SchurSystem(pencil, system.model, system.timeline)

    def _recover(self, v: Array, data: Data, energy: float) -> tuple[Array, float]:
        """y, and its estimated error over what is accepted. `energy` is v's error in K's norm."""
        y, squares = self.system.state(v, data.goal)
        state, target = np.sqrt(self.team.sum(squares, float(np.vdot(data.goal, data.goal))))
        error = energy / self.model.tau / self.model.space.volume**0.5 + ROUND_OFF * target
        accepted = STATE_ERROR_OVER_TOLERANCE * self.options.tolerance * state
        return y, error / accepted if error else 0.0
