"""Impulse responses, which give the state for any schedule by convolution."""

import numpy as np

from .._parallel.columns import Columns
from .._parallel.slabs import chunks
from .._parallel.timeline import Timeline
from .._types import Array, Sparse

BLOCK_STEPS = 128  # of one product with a Toeplitz matrix


class Responses:
    """`values[n, j]` is the state at the end of step n after a unit amplitude of actuator j in
    step 0, on this rank's share of the `selected` columns. Any `coupling` is between those."""

    def __init__(
        self, timeline: Timeline, actuators: int, selected: Array, coupling: Sparse | None = None
    ) -> None:
        self.selected, self.steps = selected, timeline.steps
        self.columns = Columns(timeline, len(selected), coupling)
        self.own = selected[self.columns.own]
        self.values = np.empty((self.steps, actuators, len(self.columns.held)))
        self.flat = self.values.reshape(self.steps * actuators, len(self.columns.held))

    def fetch(self, rows: Array) -> Array:
        """Collective: all the steps of this rank's share, from a time slab of every column."""
        is_whole = rows.shape[1] == len(self.selected)
        return self.columns.fetch(rows if is_whole else rows[:, self.selected])

    def convolve(self, schedule: Array) -> Array:
        """The state that it produces from rest, on this rank's share."""
        actuators = schedule.shape[1]
        padded = np.vstack([schedule, np.zeros(actuators)])
        state = np.empty((self.steps, self.flat.shape[1]))
        for block in chunks(self.steps, BLOCK_STEPS):
            acting = np.subtract.outer(np.arange(block.start, block.stop), np.arange(block.stop))
            toeplitz = padded[np.maximum(acting, -1)].reshape(len(acting), -1)
            np.matmul(toeplitz, self.flat[: block.stop * actuators], out=state[block])
        return state

    def correlate(self, source: Array) -> Array:
        """This rank's part of the transpose of `convolve`, applied to its share of a source."""
        own, actuators = len(self.columns.own), self.values.shape[1]
        result = np.zeros((self.steps, actuators))
        for block in chunks(self.steps, BLOCK_STEPS):
            products = source[block, :own] @ self.flat[: block.stop * actuators, :own].T
            for step, by_lag in enumerate(products, block.start):
                result[: step + 1] += by_lag.reshape(-1, actuators)[step::-1]
        return result

    def sensitivity(self, step: int, column: int) -> Array:
        """Of the state at that step's end, in one of this rank's columns, to the schedule."""
        result = np.zeros(self.values.shape[:2])
        result[: step + 1] = self.values[step::-1, :, column]
        return result
