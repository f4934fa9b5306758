"""One V-cycle on a real hierarchy that serves every shift, on a part of space or on all of it."""

from typing import NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._parallel.halo import Halo, NoHalo
from .._parallel.parts import Parts
from .._parallel.slabs import chunks
from .._parallel.team import Team
from .._space.operators import common_pattern, compressed
from .._types import Array, Sparse
from .coarsening import Coarsening

SWEEPS = 2
COARSEST = 24  # unknowns
GATHERED_SHARE = 1 / 8  # every rank takes a level whole once it is this share of its own fine part
WIDTH = 2 * kernels.LANES  # the doubles of an unknown


class Level(NamedTuple):
    loops: kernels.Level
    halo: Halo | NoHalo


def hierarchy(
    mass: Sparse, stiffness: Sparse, parts: Parts, coarsen: Coarsening, symmetric: bool = True
) -> list[Level]:
    """Collective: the levels, from the finest, for divided matrices.

    For a `symmetric` A, the last level is the coarsest one's eigenbasis, where both are diagonal
    and smoothing is exact. Any other is coarsened as far as it will go.
    """
    levels = [_level(mass, stiffness, parts)]
    coarsest = COARSEST if symmetric else 1
    gathered = max(coarsest, GATHERED_SHARE * parts.size / parts.team.size)
    while parts.size > coarsest:
        p = coarsen.interpolation(stiffness, parts)
        if p is None:
            return levels
        mass, stiffness = coarsen.operators(mass, stiffness, p)
        parts, above = p.coarse, None
        if parts.is_divided and parts.size <= gathered:
            mass, stiffness = parts.gather(mass), parts.gather(stiffness)
            parts, above = Parts.whole(parts.size), parts.team
        levels.append(_level(mass, stiffness, parts, p.matrix[p.fine.own], above))
    mass, stiffness = parts.gather(mass).toarray(), parts.gather(stiffness).toarray()
    whiten = np.linalg.inv(np.linalg.cholesky(mass)).T
    values, vectors = np.linalg.eigh(whiten.T @ stiffness @ whiten)
    modal = compressed(np.eye(len(values))), compressed(np.diag(values))
    basis = compressed((whiten @ vectors)[parts.own])
    above = parts.team if parts.is_divided else None
    return [*levels, _level(*modal, Parts.whole(parts.size), basis, above)]


def _level(
    mass: Sparse, stiffness: Sparse, parts: Parts, p: Sparse = None, above: Team | None = None
) -> Level:
    """`p` has the finer level's own rows, and `above` its team if this is whole."""
    halo: Halo | NoHalo = NoHalo(parts.size, above)
    if parts.is_divided:
        mass, stiffness = mass[parts.own], stiffness[parts.own]
        used = [mass, stiffness] if p is None else [mass, stiffness, p]
        halo = Halo(parts, parts.ghosts(*used), WIDTH)
    pattern, (a, m) = common_pattern([halo.local(stiffness), halo.local(mass)])
    row = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    diagonal = np.flatnonzero(pattern.indices == row).astype(np.intc)
    interpolation = None if p is None else compressed(halo.local(p))
    return Level(kernels.Level(pattern, diagonal, a, m, interpolation), halo)


class ByCycle:
    """V(2,2) on several shifts at once, with Gauss–Seidel smoothing within a part and Jacobi
    between parts. Forward sweeps down and backward sweeps up make it complex symmetric."""

    def __init__(self, levels: list[Level], a: Array, b: Array) -> None:
        self.levels = levels
        self.groups = [
            (some, _in_lanes(a[some] / b[some]), _in_lanes(1 / b[some]))
            for some in chunks(len(a), kernels.LANES)
        ]

    def solve(self, rows: Array, conjugate: bool = False) -> None:
        """Collective among the parts."""
        sign = np.array([[1.0], [-1.0 if conjugate else 1.0]])
        for some, shifts, scales in self.groups:
            self.levels[0].loops.load(rows[some])
            self._cycle(0, sign * shifts)
            self.levels[0].loops.store(rows[some], sign * scales)

    def _cycle(self, depth: int, shifts: Array) -> None:
        """x ≈ (σ M + A)⁻¹ b on that level."""
        level, halo = self.levels[depth]
        for sweep in range(SWEEPS):
            level.smooth(shifts, backward=False, from_zero=sweep == 0)
            halo.update(level.x)
        if depth + 1 < len(self.levels):
            coarse, coarse_halo = self.levels[depth + 1]
            coarse.restrict(level, shifts)
            coarse_halo.collect(coarse.b)
            self._cycle(depth + 1, shifts)
            coarse_halo.update(coarse.x)
            coarse.interpolate(level)
            halo.update(level.x)
        for sweep in range(SWEEPS):
            if sweep:
                halo.update(level.x)
            level.smooth(shifts, backward=True, from_zero=False)


def _in_lanes(values: Array) -> Array:
    """Real parts above imaginary ones. Spare lanes repeat the values."""
    lanes = np.resize(values, kernels.LANES)
    return np.stack([lanes.real, lanes.imag])
