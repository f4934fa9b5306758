"""A result file, as the views need it."""

import json
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from .body import Body, grid_body


class Result:
    """`fields` are the nodal datasets. Their values come as vectors, in the order of `body`.

    `actuators` and `sensors` have a name for each device, which is empty if it was given none.
    """

    def __init__(self, file: Any) -> None:
        self.file, self.time = file, file["time"][:]
        self.summary = json.loads(file.attrs["summary"])
        self.problem = json.loads(file.attrs["problem"])
        self.actuators, self.sensors = self._names("actuator"), self._names("sensor")
        self.fields = ["state", "adjoint"]
        if not self.sensors:
            self.fields.insert(0, "target")
        if not self.actuators:
            self.fields.append("control")

    def _names(self, kind: str) -> list[str]:
        if f"{kind}_names" in self.file:
            return list(self.file[f"{kind}_names"].asstr(errors="replace"))
        return [""] * len(self.file.get(kind, ()))

    @property
    def is_grid(self) -> bool:
        return "x" in self.file

    @property
    def has_coordinates(self) -> bool:
        return self.is_grid or "coordinates" in self.file

    @cached_property
    def body(self) -> Body:
        """Nodes that have no coordinates stand in a row, at their numbers."""
        if self.is_grid:
            return grid_body([self.file[name][:] for name in "xyz" if name in self.file])
        if not self.has_coordinates:
            return Body(np.arange(float(self.file["state"].shape[1]))[:, None], None)
        elements = self.file["elements"][:] if "elements" in self.file else None
        return Body(self.file["coordinates"][:], elements)

    def frame(self, name: str, index: int = 0) -> Array:
        """A nodal dataset, steady or not, or the misfit, at one time.

        The control, and its bounds, are those of the step that ends there, or of the first step.
        """
        if name == "misfit":
            return self.frame("state", index) - self.frame("target", index)
        dataset = self.file[name]
        if dataset.ndim < self.file["state"].ndim:
            return dataset[:].ravel("F")
        is_stepped = len(dataset) < len(self.time)
        return dataset[max(index - 1, 0) if is_stepped else index].ravel("F")

    @cached_property
    def observed(self) -> Array:
        """The nodes where the target counts; all, if the file does not say."""
        return self.frame("observed") > 0 if "observed" in self.file else self.body.used

    @cached_property
    def controlled(self) -> Array:
        """The nodes where a distributed control acts at some time."""
        acts = np.zeros_like(self.body.used)
        for index in range(1, len(self.time)):
            acts |= self.frame("control", index) != 0
        return acts
