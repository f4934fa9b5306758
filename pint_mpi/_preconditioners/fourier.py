"""Steps (a) and (c): FFTs in time, between the transposes that bring a rank whole columns."""

from collections.abc import Iterator

import numpy as np

from .. import _kernels as kernels
from .._parallel.slabs import chunks
from .._parallel.team import Team
from .._parallel.transpose import Panel, Piece, Transpose, cut_into_panels
from .._types import Array

# Measured plans are about twice as fast, but pay for their planning only with this many columns.
COLUMNS_WORTH_MEASURING = 4096


class BlockFFT:
    """Unnormalised FFTs between the rows of a real `signal` and a complex `spectrum`, in the cache.

    They are real transforms, with ⌊N/2⌋ + 1 frequencies. With a `twist`, they are complex ones of
    the signal times the twist, with N frequencies, and the way back keeps the real part.
    """

    def __init__(self, steps: int, height: int, measure: bool, twist: Array | None) -> None:
        import pyfftw

        def buffer(length: int, dtype: type) -> Array:
            # Rows start on cache lines, but not on the same few, as at a power of two.
            return kernels.aligned_zeros((height, length + -length % 16 + 8), dtype)[:, :length]

        self.twist, self.signal = twist, buffer(steps, float)
        self.input = self.signal if twist is None else buffer(steps, complex)
        self.spectrum = buffer(steps // 2 + 1 if twist is None else steps, complex)
        flags = ("FFTW_MEASURE" if measure else "FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
        self.plans = [
            pyfftw.FFTW(source, target, (1,), direction, flags, planning_timelimit=2.0)
            for source, target, direction in (
                (self.input, self.spectrum, "FFTW_FORWARD"),
                (self.spectrum, self.input, "FFTW_BACKWARD"),
            )
        ]

    def forward(self, used: int) -> None:
        self.signal[used:] = 0
        if self.twist is not None:
            np.multiply(self.signal, self.twist, out=self.input)
        self.plans[0].execute()

    def backward(self, used: int) -> None:
        self.spectrum[used:] = 0
        self.plans[1].execute()
        if self.twist is not None:
            self.input *= self.twist.conj()
            self.signal[:] = self.input.real


class Fourier:
    """Between time slabs and `spectrum`, this rank's slab of the `frequencies`. All collective.

    `weights` multiply the time steps. A forward and a backward transform together multiply by N.
    """

    def __init__(self, team: Team, steps: int, columns: int, twist: Array | None = None) -> None:
        self.clock, self.panels = team.clock, cut_into_panels(team, steps, columns)
        shares = [panel.own.stop - panel.own.start for panel in self.panels]
        fitting = max(kernels.CACHE_BYTES // (8 * steps) // 8 * 8, 8)
        self.height = max(min(fitting, shares[0]), 1)
        self.fft = BlockFFT(steps, self.height, sum(shares) >= COLUMNS_WORTH_MEASURING, twist)
        self.times = Transpose(team, steps, self.panels)
        self.waves = Transpose(team, self.fft.spectrum.shape[1], self.panels, complex)
        self.frequencies = np.arange(self.waves.own.start, self.waves.own.stop)
        self.spectrum = np.empty((len(self.frequencies), columns), complex)

    def forward(self, rows: Array, weights: Array) -> None:
        """spectrum = FFT(weights rows)."""
        for panel in self.panels:
            times, waves = self.times.fetch(rows, panel), self.waves.pieces(self.spectrum, panel)
            for block, used in self._blocks(panel):
                _gather(times, block, self.fft.signal[:used], weights)
                self.fft.forward(used)
                _scatter(waves, block, self.fft.spectrum[:used])
            self.waves.deliver(self.spectrum, panel)

    def reweigh(self, weights: Array) -> None:
        """spectrum = FFT(weights IFFT(spectrum)), with no return to time slabs in between."""
        for panel in self.panels:
            waves = self.waves.fetch(self.spectrum, panel)
            for block, used in self._blocks(panel):
                _gather(waves, block, self.fft.spectrum[:used])
                self.fft.backward(used)
                self.fft.signal *= weights
                self.fft.forward(used)
                _scatter(waves, block, self.fft.spectrum[:used])
            self.waves.deliver(self.spectrum, panel)

    def backward(self, rows: Array, weights: Array) -> None:
        """rows = weights IFFT(spectrum)."""
        for panel in self.panels:
            waves, times = self.waves.fetch(self.spectrum, panel), self.times.pieces(rows, panel)
            for block, used in self._blocks(panel):
                _gather(waves, block, self.fft.spectrum[:used])
                self.fft.backward(used)
                _scatter(times, block, self.fft.signal[:used], weights)
            self.times.deliver(rows, panel)

    def _blocks(self, panel: Panel) -> Iterator[tuple[slice, int]]:
        with self.clock("fft"):
            for block in chunks(panel.own.stop - panel.own.start, self.height):
                yield block, block.stop - block.start


def _gather(pieces: list[Piece], block: slice, buffer: Array, weights: Array | None = None) -> None:
    for rows, values in pieces:
        kernels.gather(
            values[:, block], buffer[:, rows], None if weights is None else weights[rows]
        )


def _scatter(
    pieces: list[Piece], block: slice, buffer: Array, weights: Array | None = None
) -> None:
    for rows, values in pieces:
        kernels.scatter(
            values[:, block], buffer[:, rows], None if weights is None else weights[rows]
        )
