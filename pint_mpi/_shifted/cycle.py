"""One V-cycle on a real hierarchy that serves every shift, on a part of space or on all of it."""

from typing import NamedTuple

import numpy as np

from .. import _kernels as kernels
from .._kernels import FIRST_SWEEP, SECOND_SWEEP, TRANSFER
from .._parallel.halo import Halo, NoHalo
from .._parallel.parts import Parts
from .._parallel.slabs import chunks
from .._space.numbering import Numbering
from .._space.operators import compressed
from .._types import Array, Sparse
from .coarsening import Coarsening

COARSEST = 24  # unknowns
GATHERED_SHARE = 1 / 8  # every rank takes a level whole once it is this share of its own fine part
CHEAP_SHARE = 1 / 6  # of the unknowns; on a coarse level with fewer, a second sweep pays
WIDTH = 2 * kernels.LANES  # the doubles of an unknown
MOST_RESIDUALS = 0.16, 0.8  # that one cycle may leave if it is to serve alone, or twice
REAL = 1e-8  # a shift with a smaller angle is real but for round-off


class Level(NamedTuple):
    loops: kernels.Level
    halo: Halo | NoHalo
    numbering: Numbering
    sweeps: tuple[int, ...] = (FIRST_SWEEP, SECOND_SWEEP)


def hierarchy(
    mass: Sparse, stiffness: Sparse, parts: Parts, coarsen: Coarsening, symmetric: bool = True
) -> list[Level]:
    """Collective: the levels, from the finest, for divided matrices.

    For a `symmetric` A, the last level is the coarsest one's eigenbasis, where both are diagonal
    and one sweep is exact; and a large coarse level takes only one too. Any other is coarsened as
    far as it will go.
    """
    mass, stiffness = compressed(mass), compressed(stiffness)
    numbering = Numbering.for_cache(parts, parts.ghosts(mass, stiffness), stiffness)
    loops = kernels.Level(numbering.local(stiffness), numbering.local(mass), None)
    levels = [Level(loops, numbering.halo(WIDTH), numbering)]
    coarsest = COARSEST if symmetric else 1
    gathered = max(coarsest, GATHERED_SHARE * parts.size / parts.team.size)
    while parts.size > coarsest:
        p = coarsen.interpolation(stiffness, parts)
        if p is None:
            return levels
        mass, stiffness = coarsen.operators(mass, stiffness, p)
        parts = p.coarse
        if parts.is_divided and parts.size <= gathered:
            mass, stiffness = parts.gather(mass), parts.gather(stiffness)
            parts = Parts.whole(parts.size)
        levels.append(_below(levels[-1].numbering, mass, stiffness, p.matrix, parts))
    mass, stiffness = parts.gather(mass).toarray(), parts.gather(stiffness).toarray()
    whiten = np.linalg.inv(np.linalg.cholesky(mass)).T
    values, vectors = np.linalg.eigh(whiten.T @ stiffness @ whiten)
    modal = np.eye(len(values)), np.diag(values), whiten @ vectors
    levels.append(_below(levels[-1].numbering, *modal, Parts.whole(parts.size)))
    if not symmetric:
        return levels
    finest = levels[0].numbering.parts.size
    for depth, level in enumerate(levels[1:], 1):
        if level.numbering.parts.size > CHEAP_SHARE * finest or depth == len(levels) - 1:
            levels[depth] = level._replace(sweeps=(FIRST_SWEEP,))
    return levels


def _below(finer: Numbering, mass: Sparse, stiffness: Sparse, p: Sparse, parts: Parts) -> Level:
    mass, stiffness, p = map(compressed, (mass, stiffness, p))
    if finer.parts.is_divided and not parts.is_divided:
        numbering = Numbering(parts, parts.ghosts(p))  # the same on every rank
    else:
        numbering = finer.following(p, parts, parts.ghosts(mass, stiffness, p))
    matrices = numbering.local(stiffness), numbering.local(mass), numbering.local(p, finer)
    return Level(kernels.Level(*matrices), numbering.halo(WIDTH, finer), numbering)


class ByCycle:
    """`repeats` V-cycles on several shifts at once, with Gauss–Seidel smoothing within a part and
    Jacobi between parts. Forward sweeps down and backward sweeps up make it complex symmetric.

    If the first two shifts are real, their rows must be, and they share a lane. So the N/2 + 1
    frequencies of a real signal take N/2 lanes.
    """

    def __init__(self, levels: list[Level], a: Array, b: Array, repeats: int = 1) -> None:
        self.levels, self.repeats, shifts, scales = levels, repeats, a / b, 1 / b
        firsts = np.r_[shifts[:2], scales[:2]]
        self.first = int(len(a) > 1 and (abs(firsts.imag) <= REAL * abs(firsts)).all())
        self.groups = [
            (some, self._in_lanes(shifts, some), self._in_lanes(scales, some))
            for some in chunks(len(a), kernels.LANES, self.first)
        ]

    def _in_lanes(self, values: Array, some: slice) -> Array:
        """As vcycle.h has them. Spare lanes repeat the values."""
        parts = np.stack([values[some].real, values[some].imag, values[some].real])
        if some.start == self.first == 1:
            parts[1:, 0] = 0, values[0].real
        return np.ascontiguousarray(parts[:, np.arange(kernels.LANES) % parts.shape[1]])

    def solve(self, rows: Array, conjugate: bool = False) -> None:
        """Collective among the parts."""
        finest, places = self.levels[0].loops, self.levels[0].numbering.places
        sign = np.array([[1.0], [-1.0 if conjugate else 1.0], [1.0]])
        if self.first:
            rows[1].imag = rows[0].real
        for some, shifts, scales in self.groups:
            finest.load(rows[some], places)
            for done in range(self.repeats):
                self._cycle(0, sign * shifts, from_zero=not done)
            finest.store(rows[some], places, sign * scales)
        if self.first:
            rows[0], rows[1].imag = rows[1].imag, 0

    def _cycle(self, depth: int, shifts: Array, from_zero: bool = True) -> None:
        """Improve x for (σ M + A) x = b on that level. With no halo, stages share a pass."""
        level, halo, numbering, sweeps = self.levels[depth]
        below = self.levels[depth + 1] if depth + 1 < len(self.levels) else None
        coarse = below.loops if below else None
        up = [TRANSFER, *sweeps[::-1]] if below else [*sweeps[::-1]]
        down = up[::-1] if from_zero else [SECOND_SWEEP, *up[-2::-1]]
        if not numbering.parts.is_divided:
            up, down = [sum(up)], [sum(down)] if from_zero else [down[0], sum(down[1:])]
        for k, stages in enumerate(down):
            if k or not from_zero:
                halo.update(level.x)
            level.descend(coarse, shifts, stages)
        if below:
            below.halo.collect(below.loops.b)
            self._cycle(depth + 1, shifts)
            below.halo.update(below.loops.x)
        for stages in up:
            if stages != TRANSFER:
                halo.update(level.x)
            level.ascend(coarse, shifts, stages)


def repeats_needed(levels: list[Level], mass: Sparse, stiffness: Sparse) -> int:
    """Collective: how many cycles make a good preconditioner, for a positive definite A.

    PCG feels the residual that a cycle leaves of a smooth load. On slivers and stretched cells that
    is so large that a further cycle saves more iterations than it costs.
    """
    numbering, halo = levels[0].numbering, levels[0].halo
    parts, cycle = numbering.parts, ByCycle(levels, np.zeros(1), np.ones(1))
    masses = mass.diagonal()[parts.own]
    load = np.sqrt(masses) * np.random.default_rng(parts.team.rank).standard_normal(len(masses))
    for _ in range(2):
        x = load[None].astype(complex)
        cycle.solve(x)
        (size,) = parts.total(np.array([masses @ x[0].real ** 2]))
        load = masses * x[0].real / np.sqrt(size)
    cycle.solve(load[None].astype(complex))
    halo.update(levels[0].loops.x)
    x = np.zeros(parts.size)
    x[np.r_[numbering.unknowns, numbering.ghosts]] = levels[0].loops.x[:, 0]
    residual = load - (stiffness @ x)[parts.own]
    (squares,) = parts.total(np.array([np.sum(residual**2 / masses)]))
    return 1 + sum(bool(squares > most**2) for most in MOST_RESIDUALS)
