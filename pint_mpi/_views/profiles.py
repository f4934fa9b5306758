"""Fields along a line, a column a time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from .._types import Array
from .extremes import near
from .result import Result


class Profiles:
    """`width` and `height` are in inches."""

    caption = ""

    def __init__(self, result: Result, indices: list[int]) -> None:
        self.result, self.indices = result, indices
        self.rows = ["state"]
        if not result.sensors:
            self.rows.append("state − target")
        if not result.actuators:
            self.rows.append("control")
        self.width, self.height = 1.3 + 2.8 * len(indices), 0.7 + 1.7 * len(self.rows)
        nodes = np.flatnonzero(result.body.used)
        axis = np.ptp(result.body.points[nodes], axis=0).argmax()
        self.nodes = nodes[result.body.points[nodes, axis].argsort()]
        self.x = result.body.points[self.nodes, axis]
        self.axis = "xyz"[axis] if result.has_coordinates else "node"

    def draw(self, part: SubFigure) -> Array:
        """Returns the panels."""
        shape = len(self.rows), len(self.indices)
        grid = part.subplots(*shape, sharex=True, sharey="row", squeeze=False)
        for column, index in zip(grid.T, self.indices, strict=True):
            self._column(dict(zip(self.rows, column, strict=True)), index)
            column[-1].set_xlabel(self.axis)
        for name, axes in zip(self.rows, grid[:, 0], strict=True):
            axes.set_ylabel(name)
            if len(axes.get_legend_handles_labels()[0]) > 1:
                axes.legend(fontsize="small")
        for axes in grid.flat:
            axes.grid(alpha=0.3)
        return grid

    def _column(self, panels: dict[str, Axes], index: int) -> None:
        result = self.result
        used, observed = result.body.used, result.observed
        self._curve(panels["state"], "state", index, used, color="C0", label="state")
        self._limits(panels, "state", ["state_lower", "state_upper"], index, "limits")
        if not result.sensors:
            self._curve(panels["state"], "target", index, observed, c="k", ls="--", label="target")
            self._curve(panels["state − target"], "misfit", index, observed, color="C4")
        if not result.actuators:
            self._curve(panels["control"], "control", index, used, color="C3", label="control")
            self._dots(panels["control"], "control", index, result.controlled, "C3")
            prefix = "step_" if "step_lower" in result.file else ""
            self._limits(panels, "control", [f"{prefix}lower", f"{prefix}upper"], index, "bounds")

    def _limits(
        self, panels: dict[str, Axes], field: str, names: list[str], index: int, label: str
    ) -> None:
        axes, frame = panels[field], self.result.frame
        data = np.array([frame(field, shown) for shown in self.indices])
        for name in names:
            if name in self.result.file:
                applies = np.isfinite(near(frame(name, index), data))
                if name.startswith("step_"):  # both are 0 where no control acts
                    applies &= frame("step_lower", index) < frame("step_upper", index)
                if applies.any():
                    self._curve(axes, name, index, applies, color="0.3", ls=":", label=label)
                    label = ""

    def _curve(self, axes: Axes, name: str, index: int, region: Array, **style: Any) -> None:
        values = np.where(region, self.result.frame(name, index), np.nan)
        (line,) = axes.plot(self.x, values[self.nodes], **style)
        self._dots(axes, name, index, region, line.get_color())

    def _dots(self, axes: Axes, name: str, index: int, region: Array, colour: Any) -> None:
        """Mark the region's lone nodes, which no line would show."""
        inside = np.pad(region[self.nodes], 1)
        alone = inside[1:-1] & ~inside[:-2] & ~inside[2:]
        if alone.any():
            values = self.result.frame(name, index)[self.nodes]
            axes.plot(self.x[alone], values[alone], "o", color=colour, ms=5)
