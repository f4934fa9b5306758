"""The control that a simulation is given, as rows for this rank's steps."""

from typing import Any

import numpy as np

from .._optimality.system import OptimalitySystem
from .._problem.checks import named
from .._problem.midpoints import StepSampler
from .._types import Array


def given_control(control: Any, system: OptimalitySystem) -> Array:
    """Collective. A distributed control has a column an unknown, and is zero outside its region."""
    model, timeline, port = system.model, system.timeline, system.model.control
    with timeline.team.agreed():
        where = model.space.free if port.devices is None else ()
        field = named(0.0 if control is None else control, "control")
        rows = np.array(StepSampler(field, port.points(model.space), where)(timeline.own))
    return rows if port.devices is not None else port.read(rows)
