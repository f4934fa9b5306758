"""Steps (a) and (c): FFTs in time, between the transposes that bring a rank whole columns."""

from .._kernels import CACHE_BYTES, Transform
from .._parallel.team import Team
from .._parallel.transpose import Piece, Transpose, cut_into_panels
from .._types import Array
from .plans import FourierPlan


class Fourier:
    """Between time slabs and `spectrum`, this rank's share of the `frequencies`. All collective.

    The transforms are real, with ⌊N/2⌋ + 1 frequencies. With a `twist`, they are complex ones of
    the signal times the twist, with N frequencies, and the way back keeps the real part.
    `weights` multiply the time steps. A forward and a backward transform together multiply by N.
    """

    def __init__(self, team: Team, steps: int, columns: int, twist: Array | None = None) -> None:
        self.clock, self.panels = team.clock, cut_into_panels(team, steps, columns)
        plan = FourierPlan(steps, twist)
        self.transform = Transform(plan, CACHE_BYTES)
        self.times = Transpose(team, steps, self.panels)
        self.waves = Transpose(team, len(plan.frequencies), self.panels, complex)
        self.frequencies = plan.frequencies[self.waves.own]

    @property
    def spectrum(self) -> Array:
        return self.waves.resident

    def free(self) -> None:
        """Give up the spectrum and the buffers, until the next `forward`."""
        self.times.free()
        self.waves.free()

    def forward(self, rows: Array, weights: Array) -> None:
        """spectrum = FFT(weights rows)."""
        for panel in self.panels:
            times, waves = self.times.fetch(rows, panel), self.waves.pieces(self.spectrum, panel)
            self._transform(times, waves, weights, there=True)
            self.waves.deliver(self.spectrum, panel)

    def reweigh(self, weights: Array) -> float:
        """spectrum = FFT(weights x) for x = IFFT(spectrum), with no return to time slabs.
        Returns this rank's part of Σ weights x²."""
        squares = 0.0
        for panel in self.panels:
            waves = self.waves.fetch(self.spectrum, panel)
            squares += self._transform([], waves, weights, back=True, there=True)
            self.waves.deliver(self.spectrum, panel)
        return squares

    def backward(self, rows: Array, weights: Array) -> None:
        """rows = weights IFFT(spectrum)."""
        for panel in self.panels:
            waves, times = self.waves.fetch(self.spectrum, panel), self.times.pieces(rows, panel)
            self._transform(times, waves, weights, back=True)
            self.times.deliver(rows, panel)

    def _transform(
        self,
        times: list[Piece],
        waves: list[Piece],
        weights: Array,
        back: bool = False,
        there: bool = False,
    ) -> float:
        signal, spectrum = ([piece.values for piece in pieces] for pieces in (times, waves))
        with self.clock("fft"):
            return self.transform(signal, spectrum, weights, back, there)
