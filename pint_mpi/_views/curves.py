"""Panels over time: what is observed, the limits, the actuators; and the convergence."""

from collections.abc import Callable
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._storage.schedule import device_names
from .._types import Array
from .extremes import closest_to_limit, near, observed_ranges
from .result import Result

Panel = Callable[[Axes], None]

_PAIRS = colormaps["tab20"](range(20))
COLOURS = np.vstack([_PAIRS[::2], _PAIRS[1::2]])  # the legend names this many devices


def panels(result: Result) -> list[Panel]:
    found: list[Panel] = []
    if result.sensors:
        found += [partial(_readings, result), partial(_sensor_misfits, result)]
    elif result.observed.any():
        ranges = observed_ranges(result)
        found += [partial(_tracking, result, ranges), partial(_misfit, result, ranges["misfit"])]
    sides = [side for side in ("upper", "lower") if f"state_{side}" in result.file]
    limits = {side: closest_to_limit(result, side) for side in sides}
    limits = {side: curves for side, curves in limits.items() if np.isfinite(curves[1]).any()}
    if limits:
        found.append(partial(_limits, result, limits))
    if result.actuators:
        found.append(partial(_amplitudes, result))
    if (result.file["residuals"][:] > 0).any():
        found.append(partial(_history, result))
    return found


def _tracking(result: Result, ranges: dict[str, Array], axes: Axes) -> None:
    _band(axes, result.time, ranges["state"], "C0")
    low, mean, high = ranges["target"]
    is_uniform = np.array_equal(low, high)
    axes.plot(result.time, mean, "k--", lw=1.2, label="target" if is_uniform else "target's mean")
    if not is_uniform:
        axes.plot(result.time, low, "k:", lw=1, label="its extremes")
        axes.plot(result.time, high, "k:", lw=1)
    where = "where the target counts" if "observed" in result.file else "on all nodes"
    _finish(axes, f"state {where}")
    _legend(axes, *axes.get_legend_handles_labels())


def _misfit(result: Result, misfit: Array, axes: Axes) -> None:
    _band(axes, result.time, misfit, "C4")
    axes.axhline(0, color="k", lw=0.6)
    _finish(axes, "state − target")
    _legend(axes, *axes.get_legend_handles_labels())


def _band(axes: Axes, time: Array, curves: Array, colour: str) -> None:
    low, mean, high = curves
    axes.plot(time, mean, color=colour, label="mean")
    axes.fill_between(time, low, high, color=colour, alpha=0.25, lw=0, label="min to max")


def _limits(result: Result, limits: dict[str, Array], axes: Axes) -> None:
    for side, (state, limit) in limits.items():
        colour, style = ("C3", ".--") if side == "upper" else ("C0", ".:")
        axes.plot(result.time, state, ".-", color=colour, ms=2, label="state")
        axes.plot(result.time, limit, style, color="k", lw=1, ms=1, label=f"{side} limit")
    _finish(axes, "state where it is nearest its limit")
    _legend(axes, *axes.get_legend_handles_labels())


def _readings(result: Result, axes: Axes) -> None:
    readings, targets = result.file["readings"][:].T, result.file["target"][:].T
    for k, (reading, target) in enumerate(zip(readings, targets, strict=True)):
        axes.plot(result.time, reading, color=_colour(k))
        axes.plot(result.time, target, "--", color=_colour(k), lw=1)
    _finish(axes, "sensor readings (dashed: targets)")
    _legend(axes, list(axes.lines)[::2], device_names("sensor", result.sensors))


def _sensor_misfits(result: Result, axes: Axes) -> None:
    for k, misfit in enumerate((result.file["readings"][:] - result.file["target"][:]).T):
        axes.plot(result.time, misfit, color=_colour(k))
    axes.axhline(0, color="k", lw=0.6)
    _finish(axes, "reading − target")


def _amplitudes(result: Result, axes: Axes) -> None:
    file, time = result.file, result.time
    # Ever thinner, so that actuators with the same amplitudes can all be seen
    widths = np.linspace(min(0.6 + 0.7 * len(result.actuators), 3.2), 1, len(result.actuators))
    steps = [
        axes.stairs(amplitude, time, baseline=None, color=_colour(k), lw=widths[k])
        for k, amplitude in enumerate(file["control"][:].T)
    ]
    for side in ("lower", "upper"):
        if side in file:
            bounds = np.atleast_2d(file.get(f"step_{side}", file[side])[:])
            _bounds(axes, time, near(bounds, file["control"][:]))
    _finish(axes, "actuator amplitudes" + (" (dotted: bounds)" if axes.lines else ""))
    _legend(axes, steps, device_names("actuator", result.actuators))


def _bounds(axes: Axes, time: Array, bounds: Array) -> None:
    """`bounds` has one row, or one a step. A bound that all actuators share is black."""
    is_shared = np.allclose(bounds, bounds[:, :1], rtol=0, atol=0, equal_nan=True)
    for k, bound in enumerate(bounds.T[:1] if is_shared else bounds.T):
        if np.isfinite(bound).any():
            heights = np.broadcast_to(bound, len(time) - 1)
            colour = "k" if is_shared else _colour(k)
            axes.plot(np.repeat(time, 2)[1:-1], np.repeat(heights, 2), ":", lw=1.2, color=colour)


def _history(result: Result, axes: Axes) -> None:
    axes.semilogy(result.file["residuals"][:], "o-", ms=3)
    is_sequence = result.summary["method"] in ("condensed", "simulate")
    measure = "each solve in turn" if is_sequence else "relative residual"
    _finish(axes, f"convergence: {measure}", "iteration")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _colour(device: int) -> Array:
    return COLOURS[device % len(COLOURS)]


def _finish(axes: Axes, title: str, across: str = "t") -> None:
    axes.set_title(title, fontsize="medium")
    axes.set_xlabel(across)
    axes.grid(alpha=0.3)


def _legend(axes: Axes, handles: list[Any], names: list[str]) -> None:
    """Below the panel. The names go in last, as Matplotlib reads meaning into _ and $."""
    shown = [_printable(name) for name in names[: len(COLOURS)]]
    legend = axes.legend(
        handles[: len(shown)],
        ["name"] * len(shown),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.2),
        ncols=1 if max(map(len, shown)) > 18 else 2,
        title=f"the first {len(shown)} of {len(names)}" if len(names) > len(shown) else None,
        fontsize="small",
        frameon=False,
    )
    for text, name in zip(legend.get_texts(), shown, strict=True):
        text.set(text=name, parse_math=False, usetex=False)


def _printable(name: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return fill(text, 40, max_lines=3, placeholder=" …")
