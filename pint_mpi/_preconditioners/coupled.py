"""The ω-circulant preconditioner of the whole optimality system, for ω = i."""

from typing import Protocol

import numpy as np

from .._optimality.kkt import KktSystem
from .._optimality.model import Model
from .._optimality.ports import Port
from .._optimality.system import OptimalitySystem, RightHandSides
from .._space.factors import ComplexFactors, Ordering, RealFactors
from .._space.operators import Diagonal
from .._types import Array, Sparse
from .fourier import Fourier

WIDEST_INLINE = 32  # a sensor or an actuator on more nodes gets an unknown of its own


class BlockSolver(Protocol):
    def solve(self, rows: Array) -> None:
        """Replace each row by the solution of its frequency's system."""


class Blocks:
    """The systems that the frequencies solve, with m = θ + (1 − θ) z and e = (1 − z) M + τ m A:

        [ e        −τ conj(m) C/γ ]
        [ τ m Q    eᴴ             ]

    A wide device would fill Q or C, so its reading borders the system as a further unknown.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        # Unrelated shares, so that no entry of C cancels that other shares would keep.
        matrices = self._matrices(np.log(2 + np.arange(model.control.size)))
        border = matrices[0].shape[0] - 2 * model.space.unknowns
        self.ordering = Ordering.of(sum(map(abs, matrices)), border)
        # Roughly how many iterations take as long as a factorisation.
        self.cost = self.ordering.entries / len(self.ordering.order) / 2

    def _matrices(self, shares: Array) -> list[Sparse]:
        """The parts of the block that `factor` weighs."""
        from scipy.sparse import coo_array, eye_array

        space, size = self.model.space, self.model.space.unknowns
        mass, stiffness = space.mass.sparse, space.stiffness.sparse
        c, c_write, c_read = _split(self.model.control, shares)
        q, q_write, q_read = _split(self.model.observation, np.ones(self.model.observation.size))
        y, p, actuators, sensors = np.cumsum([0, size, size, c_read.shape[0]])
        total = sensors + q_read.shape[0]

        def at(row: int, column: int, matrix: Sparse) -> Sparse:
            part = coo_array(matrix)
            return coo_array((part.data, (part.row + row, part.col + column)), (total, total))

        own = at(actuators, actuators, eye_array(total - actuators))
        return [
            at(y, y, mass),
            at(y, y, stiffness),
            at(p, p, mass),
            at(p, p, stiffness.T),
            at(y, p, c) + at(y, actuators, c_write),
            at(p, y, q) + at(p, sensors, q_write),
            at(actuators, p, c_read) + at(sensors, y, q_read) - own,
        ]

    def factor(self, z: Array, shares: Array) -> BlockSolver:
        """`shares` scale each control's part of C."""
        slope, mean = 1 - z, self.model.tau * self.model.mean.symbol(z)
        effort = -mean.conj() / self.model.gamma
        weights = [slope, mean, slope.conj(), mean.conj(), effort, mean, np.ones(len(z))]
        return ComplexFactors(self._matrices(shares), np.stack(weights, axis=1), self.ordering)


def _split(port: Port, shares: Array) -> tuple[Sparse, Sparse, Sparse]:
    """The matrix of the narrow devices, and the two factors of the wide ones'."""
    read, write = port.read.sparse, (port.write.sparse @ Diagonal(shares).sparse).tocsc()
    is_wide = np.diff(read.indptr) > WIDEST_INLINE
    narrow, wide = np.flatnonzero(~is_wide), np.flatnonzero(is_wide)
    return write[:, narrow] @ read[narrow], write[:, wide], read[wide]


class Terminal:
    """Solves with p_N's Schur complement M + β Q G M, where G M p_N is the response of y_N.

    With control everywhere, the Riccati equation gives G ≈ (2γA + √γ M)⁻¹ to within a small factor,
    for any step length. Control elsewhere is cut off by the roots of its shares. With sensors or
    actuators G is left out: its rank is low, which bounds the iterations that it costs.
    """

    def __init__(self, model: Model, shares: Array) -> None:
        self.model, self.factors = model, None
        if model.control.devices is None and model.observation.devices is None:
            self.roots = np.sqrt(shares * model.control.read.sparse.diagonal())
            cut, space, gamma = Diagonal(self.roots).sparse, model.space, model.gamma
            self.beta = model.beta / space.capacity
            local = (
                gamma**0.5 * space.plain_mass.sparse + self.beta * model.observation.weight.sparse
            )
            decay = 2 * space.stiffness.sparse + space.mass.sparse / model.horizon
            self.factors = RealFactors(gamma * decay + cut @ local @ cut, model.ordering)

    def solve(self, row: Array) -> None:
        if self.factors:
            response = self.roots * row
            self.factors.solve(response)
            row -= self.beta * self.model.observation.weight(self.roots * response)
        self.model.solve_mass(row)


class CoupledCirculant:
    """The real part of the inverse of the system with S replaced by the i-circulant shift.

    That is the mean of the inverses for ω = i and ω = −i. Any p_N follows from the final state.
    """

    def __init__(self, system: OptimalitySystem, blocks: Blocks) -> None:
        self.system, self.blocks, self.team = system, blocks, system.timeline.team
        steps, width = system.model.steps, 2 * system.model.space.unknowns
        twist = np.exp(0.5j * np.pi * np.arange(steps) / steps)
        self.fourier, self.weights = (
            Fourier(self.team, steps, width, twist),
            np.full(steps, steps**-0.5),
        )
        self.z = np.exp(2j * np.pi * (0.25 - self.fourier.frequencies) / steps)
        # Bounds and a terminal cost are only approximated.
        self.is_near_inverse = system.model.bounds is None and not system.model.beta
        self.shares = np.zeros(0)
        self.solver: BlockSolver | None = None

    def prepare(self, shares: Array) -> None:
        """Collective: factor for controls that are unbounded for these shares of the time."""
        if np.array_equal(shares, self.shares):
            return
        self.solver, self.shares = None, np.zeros(0)  # frees the old factors first
        with self.team.agreed(), self.team.clock("shifted_solve"):
            self.solver = self.blocks.factor(self.z, shares)
            if self.system.has_final:
                self.terminal = Terminal(self.system.model, shares)
        self.shares = shares

    def __call__(self, equation: KktSystem, residual: Array) -> Array:
        """Collective, on the flat vectors of `equation`."""
        assert self.solver is not None
        result = residual.copy()
        rows, y, _, final = equation.parts(result)
        equation.scale(result, -1)
        self.fourier.forward(rows, self.weights)
        with self.team.clock("shifted_solve"):
            self.solver.solve(self.fourier.spectrum)
        self.fourier.backward(rows, self.weights)
        if final is not None:
            final -= self.system.final_residual(self.system.final_misfit(y, RightHandSides()), None)
            self.terminal.solve(final[None])
        return result
