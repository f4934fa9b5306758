"""From the last iterate to what a solve returns."""

import sys
from collections.abc import Callable

import numpy as np

from .._krylov import checked_root
from .._krylov.gcr import gcr
from .._optimality.data import Data
from .._optimality.scaling import port_diagonal
from .._types import Array
from .system import LineSystem

ROUND_OFF = 100 * sys.float_info.epsilon  # of the state's size
SLOWEST_HALVING = 10  # iterations


def produce_state(
    lines: LineSystem, x: Array, b: Array, control: Array, tick: Callable[[], None]
) -> None:
    """Collective: make x's state the one that the control produces, to round-off.

    With D = 0, the cycle solves the state equation alone. `tick` is told of each iteration.
    """
    own, team, weights = lines.own, lines.team, np.sqrt(lines.volumes)[:, None]
    residual, work = lines.fine.vector(), lines.fine.vector()

    def preconditioned() -> Array:
        residual[: lines.sensors] = residual[:, 0] = 0
        lines.precondition(residual, work)
        tick()
        return weights * work[own, 0]

    def apply(y: Array) -> Array:
        np.divide(y, weights, out=work[own, 0])
        lines.apply(work, residual)
        return preconditioned()

    lines.set_gain(0.0)
    lines.residual(x, b, control, residual)
    error = preconditioned()
    change = np.zeros(error.shape)
    size, first = map(checked_root, team.sum(lines.squares(x)[0], float(np.vdot(error, error))))
    norms = [first]
    for norm in gcr(apply, team.sum, change, error) if first > ROUND_OFF * size else ():
        norms.append(norm)
        has_stalled = len(norms) > SLOWEST_HALVING and norm > norms[-1 - SLOWEST_HALVING] / 2
        if norm <= ROUND_OFF * size or has_stalled:
            break
    x[own, 0] += (change + error) / weights


def final_adjoint(lines: LineSystem, x: Array, y: Array, data: Data) -> Array | None:
    """Collective: p_N, on the rank that has the last step, if there is a terminal cost.

    M p_N is −β Q (y_N − g_N), and also what the last step's adjoint equation leaves without that
    term. Each node takes more of the one that magnifies round-off less.
    """
    system, model, last = lines.system, lines.model, lines.steps - 1
    if not model.beta:
        return None
    seen, space = model.observation, model.space
    if lines.sensors:
        pull = seen.write(model.beta**0.5 * x[None, : lines.sensors, 1, 0])
        rows = -pull[: int(system.has_final)]
    else:
        rhs, count = system.right_hand_sides(data), int(system.has_final)
        rows = -system.final_residual(system.final_misfit(y, rhs), None).reshape(-1, y.shape[1])
        q = np.zeros((1, space.unknowns))
        q[0, lines.parts.own] = x[lines.own, 1, last]
        q = lines.parts.total(q)[:count]
        pull = seen.on_unknowns(system.weighted(system.misfit(y, rhs))[len(y) - count :])
        left = space.mass(q) + model.tau * model.theta * (model.adjoint_stiffness(q) + pull)
        terminal = model.beta * port_diagonal(seen)
        diagonal = space.mass.main_diagonal() + model.tau * abs(space.stiffness.main_diagonal())
        rows = (diagonal * rows + terminal * left) / (diagonal + terminal)
    model.solve_mass(rows)
    return rows[0] if system.has_final else None
