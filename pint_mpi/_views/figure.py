"""One figure to judge a run by: the fields at a few times, above the curves over time."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from .._errors import InputError
from .curves import panels
from .maps import Maps
from .places import Slice
from .profiles import Profiles
from .result import Result

CURVES_HEIGHT = 3.1  # inches for a row of panels, with short legends


@np.errstate(all="ignore")  # a run that broke down is worth a picture too
def draw(result: Result, times: list[float] | None, cut: Slice | None) -> Figure:
    indices = _indices(result, times)
    fields = Maps(result, indices, cut) if result.body.dimension > 1 else Profiles(result, indices)
    curves = panels(result)
    rows = max(math.ceil(len(curves) / 4), 1)
    devices = min(max(len(result.sensors), len(result.actuators)), 20)
    heights = fields.height, rows * CURVES_HEIGHT + 0.1 * devices
    figure = Figure((max(fields.width, 11), sum(heights) + 0.5), layout="constrained")
    top, bottom = figure.subfigures(2, 1, False, height_ratios=heights)[:, 0]
    for axes, index in zip(fields.draw(top)[0], indices, strict=True):
        axes.set_title(f"t = {result.time[index]:.6g}", fontsize="medium")
    places = bottom.add_gridspec(rows, max(math.ceil(len(curves) / rows), 1), wspace=0.06)
    for place, panel in enumerate(curves):
        panel(bottom.add_subplot(places[place]))
    title = _verdict(result) + (f"\nFields {fields.caption}" if fields.caption else "")
    figure.suptitle(title, color="black" if result.summary["converged"] else "firebrick")
    _fix_ticks(figure)
    return figure


def _fix_ticks(figure: Figure) -> None:
    """Ticks that followed a panel's size would change after the layout had made room for them."""
    for axes in figure.axes:
        for locator in (axes.xaxis.get_major_locator(), axes.yaxis.get_major_locator()):
            if isinstance(locator, AutoLocator) and not axes.images:  # a map has its own
                locator.set_params(nbins=6)


def _indices(result: Result, times: list[float] | None) -> list[int]:
    horizon = result.time[-1]
    times = times or [horizon * quarter / 4 for quarter in range(1, 5)]
    if not all(0 <= time <= horizon * (1 + 1e-9) for time in times):
        raise InputError(f"--times must lie between 0 and the horizon, {horizon:g}")
    return sorted({int(np.abs(result.time - time).argmin()) for time in times})


def _verdict(result: Result) -> str:
    summary = result.summary
    objective = "not finite" if summary["objective"] is None else f"{summary['objective']:.6g}"
    parts = [f"objective {objective}"]
    if summary.get("misfit_rms") is not None and summary.get("misfit_max") is not None:
        rms, most = summary["misfit_rms"], summary["misfit_max"]
        parts.append(f"misfit of step means {rms:.3g} rms, {most:.3g} at most")
    count = summary["iterations"]
    parts.append(f"{count} iteration{'s' * (count != 1)} ({summary['method']})")
    success = "Simulated" if summary["method"] == "simulate" else "Converged"
    return f"{success if summary['converged'] else 'NOT CONVERGED'}: {'; '.join(parts)}"
