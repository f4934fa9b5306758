"""Larger diagonals for the smoother, where Gauss–Seidel would diverge.

At small γ, a node with a free control answers a residual with a large change of its state. That
costs dearly at a neighbour that is observed but has no free control, whose answer is larger still.
So each node takes that cost into its own diagonal, and likewise with the two roles exchanged. This
is the diagonal of the neighbours' Schur complement, step by step.
"""

import numpy as np

from .._optimality.model import Model
from .._types import Array
from .level import Level

MARGIN = 4
REACH = 2  # neighbours in a row, since one with neither a cost nor a control passes a change on


def needs_damping(model: Model) -> bool:
    """Whether that is clear beforehand: the control and the target have a region each, and
    somewhere they tie y to q more firmly than the equation ties either to itself."""
    seen, control, space = model.observation, model.control, model.space
    if model.bounds or control.everywhere or seen.everywhere or seen.devices is not None:
        return False
    ties = seen.weight.main_diagonal() * control.weight.main_diagonal() / model.gamma
    own = space.mass.main_diagonal() / model.tau + model.theta * space.stiffness.main_diagonal()
    return bool((ties > own**2).any())


def damped_diagonals(level: Level) -> Array:
    """Collective: a vector with those of τQ_n and D, for the own nodes."""
    model, equations, theta = level.model, level.equations, level.model.theta
    mass, stiffness, seen, acting = equations.diagonals.T
    damped = np.zeros((len(mass), 2, level.length))
    h, d = damped[:, 0], damped[:, 1]
    h[:] = seen[:, None] * (1 if equations.roots is None else equations.roots[: len(h)] ** 2)
    d[:] = acting[:, None] if equations.effort is None else equations.effort

    # What later steps add to the cost of y_n, by the smoother's own recurrence.
    a, c = mass + theta * stiffness, (1 - theta) * stiffness - mass
    later, riccati = np.zeros(h.shape), model.beta / model.tau * seen
    for n in reversed(range(model.steps)):
        later[:, n] = riccati / theta**2
        numerator = h[:, n] * mass**2 + riccati * (c**2 + (1 - theta) ** 2 * h[:, n] * d[:, n])
        riccati = numerator / (a**2 + (theta**2 * h[:, n] + riccati) * d[:, n])

    couplings, carrier = MARGIN * level.stiffness.power(2), level.vector()
    couplings.setdiag(0)
    for _ in range(REACH):
        costs = carrier[level.own]
        costs[:, 0], costs[:, 1] = h + later, d
        costs /= (a[:, None] / theta)[:, None] ** 2 + costs[:, :1] * costs[:, 1:]
        level.halo.update(level.nodal(carrier))
        felt = (couplings @ level.nodal(carrier)).reshape(damped.shape)
        felt[:, 0] -= later
        np.maximum(damped, felt, out=damped)
    return damped
