"""Fields on a surface, a row a field and a column a time."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from .._types import Array
from .canvas import Canvas
from .places import Slice, canvases
from .result import Result

PANEL_WIDTH, MOST_PANEL_HEIGHT = 2.6, 2.5  # inches
# Misfits that differ by more than this factor from time to time get a colour scale each.
MOST_SHARED_RANGE = 5


@dataclass
class _Row:
    """`frames` has the values at the canvas's points, a row a time."""

    name: str
    canvas: Canvas
    frames: Array
    as_dots: bool


class Maps:
    """`width` and `height` are in inches, and `caption` says where the state is shown."""

    def __init__(self, result: Result, indices: list[int], asked: Slice | None) -> None:
        self.result, self.indices = result, indices
        main, for_control = canvases(result, asked)
        self.caption = main.place
        self.rows = [self._row("state", main, result.body.used)]
        if not result.sensors and main.sheet.within(result.observed).any():
            self.rows.insert(0, self._row("target", main, result.observed))
            self.rows.append(self._row("misfit", main, result.observed))
        elif not result.sensors:
            self.caption += ", where the target does not count"
        if not result.actuators:
            acts = result.controlled
            on_boundary = for_control.sheet.within(acts).any() and not for_control.has_area(acts)
            region = acts if on_boundary else result.body.used
            self.rows.append(self._row("control", for_control, region))
        self._heights = [min(PANEL_WIDTH * r.canvas.ratio, MOST_PANEL_HEIGHT) for r in self.rows]
        self._heights = [max(height, 0.9) for height in self._heights]
        own_bars = any(len(set(self._scales(row))) > 1 for row in self.rows)
        self.width = 1.3 + len(indices) * (PANEL_WIDTH + (0.8 if own_bars else 0.2))
        self.height = 0.9 + sum(self._heights) + 0.3 * len(self.rows)

    def _row(self, name: str, canvas: Canvas, region: Array) -> _Row:
        frames = [canvas.values(self.result.frame(name, k), region) for k in self.indices]
        return _Row(name, canvas, np.array(frames), as_dots=not canvas.has_area(region))

    def draw(self, part: SubFigure) -> Array:
        """Returns the panels."""
        shape = len(self.rows), len(self.indices)
        grid = part.subplots(*shape, squeeze=False, height_ratios=self._heights)
        for place, (row, panels) in enumerate(zip(self.rows, grid, strict=True)):
            scales = self._scales(row)
            strip = 0.04 * max(row.canvas.ratio, 1)  # a colour bar's share of a panel's width
            is_lowest = all(later.canvas is not row.canvas for later in self.rows[place + 1 :])
            for axes, values, colours in zip(panels, row.frames, scales, strict=True):
                axes.set_label(row.name)
                row.canvas.draw(axes, values, colours, row.as_dots)
                if row.name == "target":
                    _note_if_uniform(axes, row.canvas, values)
                row.canvas.label(axes, axes is panels[0], is_lowest)
                if axes is panels[-1] or colours is not scales[-1]:
                    bar = part.colorbar(colours, axes.inset_axes((1 + strip, 0, strip, 1)))
                    bar.ax.locator_params(axis="y", nbins=5 if row.canvas.ratio > 0.4 else 2)
                    bar.ax.tick_params(labelsize="small")
            bar.set_label("state − target" if row.name == "misfit" else row.name)
            if row.canvas is not self.rows[0].canvas:
                panels[0].set_title(f"control {row.canvas.place}", loc="left", fontsize="small")
        return grid

    def _scales(self, row: _Row) -> list[ScalarMappable]:
        """A panel's colours. The target and the state share theirs."""
        if row.name in ("target", "state"):
            alike = [other.frames for other in self.rows if other.name in ("target", "state")]
            low, high = _range(np.array(alike))
            if _is_uniform(low, high):
                low, high = low - 1, high + 1
            return [ScalarMappable(Normalize(low, high), "inferno")] * len(row.frames)
        reaches = [np.abs(_range(values)).max() for values in row.frames]
        if row.name == "misfit" and max(reaches) > MOST_SHARED_RANGE * min(reaches):
            return [_around_zero(reach) for reach in reaches]
        return [_around_zero(max(reaches))] * len(reaches)


def _range(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (0, 0)


def _is_uniform(low: float, high: float) -> bool:
    return high - low <= 1e-12 * max(-low, high)


def _note_if_uniform(axes: Axes, canvas: Canvas, values: Array) -> None:
    """Write the value amid the points that have it."""
    shown = canvas.positions[np.isfinite(values), :2]
    if len(shown) and _is_uniform(*_range(values)):
        middle = (shown.min(axis=0) + shown.max(axis=0)) / 2
        x, y = shown[np.linalg.norm(shown - middle, axis=1).argmin()]
        box = {"boxstyle": "round", "color": "white", "alpha": 0.85}
        axes.text(x, y, f"{np.nanmax(values):.6g}", ha="center", va="center", bbox=box)


def _around_zero(reach: float) -> ScalarMappable:
    return ScalarMappable(Normalize(-(reach or 1), reach or 1), "RdBu_r")
