"""The tables of the FFTs in time, which _kernels/fourier.h reads."""

import numpy as np

from .._kernels import LARGEST_RADIX
from .._types import Array


class FourierPlan:
    """An even number of real steps go in pairs, as a complex signal of half as many points.

    The spectrum's rows hold the `frequencies`. Those whose rows are real come first: 0, and N/2.
    """

    def __init__(self, steps: int, twist: Array | None) -> None:
        self.steps, self.twist = steps, twist
        is_paired = twist is None and steps % 2 == 0
        points = length = steps // 2 if is_paired else steps
        if max(_radices(points), default=1) > LARGEST_RADIX:
            length = min(odd << ((2 * points - 2) // odd).bit_length() for odd in (1, 3, 5))
        self.radices = np.array(_radices(length), np.intc)
        self.roots, self.turns = _roots(np.arange(length), length), None
        places = np.arange(length).reshape(self.radices).T.ravel()  # with the digits reversed
        self.chirp = self.response = None
        if length > points:
            self.chirp = _roots(np.arange(points) ** 2, 2 * points)
            wrapped = np.r_[self.chirp, np.zeros(length - 2 * points + 1), self.chirp[:0:-1]]
            self.response = np.empty(length, complex)
            self.response[places] = np.fft.fft(wrapped.conj()) / length
            places = np.arange(points)
        self.places = np.r_[places, length].astype(np.intc)
        self.frequencies = np.arange(steps // 2 + 1 if twist is None else steps)
        if is_paired:
            self.turns = _roots(np.arange(points // 2 + 1), steps)
            self.frequencies = np.r_[0, points, 1:points]
        self.slots = self.places[self.frequencies]


def _roots(powers: Array, order: int) -> Array:
    """Of exp(−2πi / order). The smallest angles have the smallest errors."""
    return np.exp(-2j * np.pi * ((powers + order // 2) % order - order // 2) / order)


def _radices(length: int) -> list[int]:
    """Its prime factors, with the twos in threes. Those beyond the largest radix stay together."""
    found = []
    for radix in (8, 4, 2, *range(3, LARGEST_RADIX + 1, 2)):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found + [length] * (length > 1)
