"""Warnings about a result that is right, and yet deserves a second look. All are collective."""

from operator import itemgetter

import numpy as np

from .. import _kernels as kernels
from .._optimality.convergence import LEAST_RANGE, Range, drift
from .._optimality.system import OptimalitySystem
from .._parallel.slabs import chunks
from .._types import Array

SWING = 0.02  # the least amplitude that counts, relative to the range
SEAM_COLUMNS = 2**15  # at once, of the steps on both sides of a slab's start
ROUND_OFF = 1e-9  # by which a given control or its state may pass a bound or a limit, relatively


def state_range(system: OptimalitySystem, y: Array, start: Array) -> float:
    """It does not depend on the zero of the scale, unless the state hardly moves."""
    lows, highs, *_ = kernels.tally(y)
    high, low = system.timeline.team.max(
        highs.max(initial=start.max()), -lows.min(initial=start.min())
    )
    return max(high + low, LEAST_RANGE * max(high, low))


def ringing(system: OptimalitySystem, y: Array, spread: float) -> float:
    """The relative amplitude of the state's step-to-step oscillation, or 0 if slight."""
    if system.model.theta == 1:
        return 0.0
    largest = kernels.zigzag(y)
    for columns in chunks(y.shape[1], SEAM_COLUMNS) if system.timeline.active > 1 else []:
        seam = np.concatenate([system.timeline.preceding(y[:, columns], 3), y[:3, columns]])
        largest = max(largest, kernels.zigzag(seam))
    (zigzag,) = system.timeline.team.max(largest)
    return zigzag / 2 / spread if zigzag / 2 > SWING * spread else 0.0


def ringing_text(swing: float, theta: float, converged: bool) -> str:
    text = f"the state rings: it swings from step to step by {swing:.0%} of its range"
    if not converged:
        return f"{text}. The run has not converged, so trust neither the swing nor its mean"
    return (
        f"{text}, as Crank–Nicolson does with rough data or a start far from the target. "
        f"Its mean over each step is sound; theta = {1 if theta > 0.5 else 0.6} damps "
        "the swing, at first order in time"
    )


def sawtooth(system: OptimalitySystem, control: Array, spread: float) -> list[str]:
    """About an actuator that goes to and fro five times running, and is not idle."""
    model = system.model
    if model.control.devices is None or model.steps < 6:
        return []
    schedule = np.concatenate(system.timeline.team.comm.allgather(control))
    turns = np.diff(schedule, axis=0) * (-1.0) ** np.arange(model.steps - 1)[:, None]
    runs = np.lib.stride_tricks.sliding_window_view(turns, 5, axis=0)
    swings = np.maximum(runs.min(axis=2), -runs.max(axis=2))
    for actuator in np.argsort(-swings.max(axis=0)).tolist():
        step, peak = int(swings[:, actuator].argmax()), abs(schedule[:, actuator]).max()
        swing = swings[step, actuator]
        alone = swing * (np.arange(model.control.size) == actuator)
        if swing > 2 * SWING * peak and drift(model, Range(-alone, alone)) > LEAST_RANGE * spread:
            theta = ", or theta = 1" if model.theta < 1 else ""
            return [
                f"the schedule is a sawtooth: {model.actuator(actuator)} goes up and down by "
                f"{swing:.3g} or more from step to step near t = {model.tau * (step + 3):g}. "
                "That is the true optimum of these steps. To calm it, give a smoothness or a rate, "
                f"or use a larger gamma{theta}"
            ]
    return []


def breaches(system: OptimalitySystem, y: Array, control: Array, spread: float) -> list[str]:
    """About each kind of bound or limit that a given control breaks: the worst place."""
    model, timeline, found = system.model, system.timeline, []
    (size,) = timeline.team.max(abs(control).max(initial=0))

    def note(what: str, excess: Array, allowed: float, delay: float, is_state: bool) -> None:
        worst = (-np.inf, 0, 0)
        if excess.size:
            step, column = np.unravel_index(excess.argmax(), excess.shape)
            worst = (float(excess[step, column]), timeline.start + int(step), int(column))
        amount, step, column = max(timeline.team.comm.allgather(worst), key=itemgetter(0))
        if amount > allowed:
            on_nodes = is_state or model.control.devices is None
            where = f"at {model.place(column)}" if on_nodes else f"for {model.actuator(column)}"
            found.append(
                f"{what} is broken by {amount:.3g} {where}, t = {model.tau * (step + delay):g}"
            )

    if system.bounds is not None:
        lower, upper = system.bounds
        note("the control's lower bound", lower - control, ROUND_OFF * size, 0.5, False)
        note("the control's upper bound", control - upper, ROUND_OFF * size, 0.5, False)
    if model.rates is not None:
        excess = abs(system.changes(control)) / model.tau - model.rates
        note("the rate", excess, 100 * ROUND_OFF * size / model.tau, 0, False)
    for side, limits in system.limits.items():
        excess = y - limits if side == "upper" else limits - y
        note(f"the state's {side} limit", excess, 100 * ROUND_OFF * spread, 1, True)
    return found
