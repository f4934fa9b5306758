"""All the steps of some nodes and sensors at once, by a banded factorisation on every rank."""

from typing import Any, NamedTuple

import numpy as np

from .._krylov import Breakdown
from .._optimality.model import Model
from .._parallel.parts import Parts
from .._types import Array, Sparse

WIDEST_PATCH = 32  # nodes; a sensor on more of them waits for a coarser level
ASSEMBLY_BYTES = 500  # for each step of each entry of a spatial matrix


class Matrices(NamedTuple):
    """A level's, divided: M, τA, τQ, τC/γ, and a column for each sensor that has its own row."""

    mass: Sparse
    stiffness: Sparse
    seen: Sparse
    acting: Sparse
    spread: Sparse


class Block:
    """The other nodes and sensors are held. Every method is collective among the `parts`."""

    def __init__(
        self,
        model: Model,
        matrices: Matrices,
        parts: Parts,
        nodes: Array,
        sensors: Array,
        gains: Array,
    ) -> None:
        self.model, self.parts, self.sensors, self.gains = model, parts, sensors, gains[sensors]
        self.size, self.steps = len(nodes), model.steps
        self.places = np.flatnonzero(np.isin(nodes, parts.own))
        self.own = np.searchsorted(parts.own, nodes[self.places]).astype(np.intc)
        inner = Parts(parts.team, parts.owners[nodes])
        *square, spread = matrices
        self.matrices = Matrices._make(
            map(inner.gather, [*(m[nodes][:, nodes] for m in square), spread[nodes][:, sensors]])
        )
        self.roots = np.ones((self.size, self.steps))
        self.effort: Array | None = None
        self.is_whole = self.size == parts.size and len(sensors) == len(gains)
        self.is_factored = False

    def prepare(self, room: float) -> bool:
        """Assemble it, and say whether its factors would fit."""
        entries = max(matrix.nnz for matrix in self.matrices)
        if ASSEMBLY_BYTES * entries * self.steps > room and self.size > 1:
            return False
        self.band = Band(self._assemble())
        return 8 * (3 * self.band.width + 1) * len(self.band.order) <= room or self.size == 1

    def _whole(self, own: Array) -> Array:
        """From the own nodes' lines, every node's without the padding."""
        whole = np.zeros((self.size, *own.shape[1:-1], self.steps))
        whole[self.places] = own[..., : self.steps]
        return self.parts.total(whole)

    def set_roots(self, roots: Array) -> None:
        self.roots = self._whole(roots[self.own])
        self.band, self.is_factored = Band(self._assemble()), False

    def set_effort(self, effort: Array) -> None:
        self.effort, self.is_factored = self._whole(effort[self.own]), False

    def _assemble(self) -> Sparse:
        """Without a diagonal D. The unknowns: y and q node by node, then the sensors' misfits."""
        from scipy.sparse import block_array, diags_array, eye_array, kron, vstack

        model, (mass, stiffness, seen, acting, spread) = self.model, self.matrices
        eye, shift = eye_array(self.steps), eye_array(self.steps, k=-1)
        mean, last = model.theta * eye + (1 - model.theta) * shift, eye.tocsr()[-1:]

        def product(space: Sparse, time: Sparse) -> Sparse:
            return kron(space, time, format="csr")

        stepper = product(mass, eye - shift) + product(stiffness, mean)
        means = diags_array(self.roots.ravel()) @ product(eye_array(self.size), mean)
        tracking = means.T @ product(seen, eye) @ means
        tracking += product(seen, model.beta / model.tau * last.T @ last)
        reading = product(spread.T, vstack([mean, last])).multiply(self._flat(self.gains)[:, None])
        return block_array(
            [
                [tracking, stepper.T, reading.T],
                [stepper, -product(acting, eye), None],
                [reading, None, -eye_array(reading.shape[0])],
            ]
        )

    def _flat(self, sensor_rows: Array) -> Array:
        return np.hstack([sensor_rows[:, 0, : self.steps], sensor_rows[:, 1, :1]]).ravel()

    def solve(self, own: Array, sensors: Array) -> tuple[Array, Array]:
        """In place: from the residuals of the own nodes and of the sensors, their corrections."""
        count = self.size * self.steps
        if not self.is_factored:
            diagonal = np.zeros(len(self.band.order))
            if self.effort is not None:
                diagonal[count : 2 * count] = -self.effort.ravel()
            self.band.factor(diagonal)
            self.is_factored = True
        right = np.concatenate([self._whole(own).swapaxes(0, 1).ravel(), self._flat(sensors)])
        nodal, misfits = np.split(self.band.solve(right), [2 * count])
        own[..., : self.steps] = nodal.reshape(2, self.size, -1).swapaxes(0, 1)[self.places]
        misfits = misfits.reshape(-1, self.steps + 1)
        sensors[:, 0, : self.steps], sensors[:, 1, 0] = misfits[:, :-1], misfits[:, -1]
        return own, sensors


def whole_block(
    model: Model, matrices: Matrices, parts: Parts, gains: Array, room: float
) -> Block | None:
    """Collective: all of a level, if that fits."""
    block = Block(model, matrices, parts, np.arange(parts.size), np.arange(len(gains)), gains)
    return block if block.prepare(room) else None


def sensors_block(
    model: Model, matrices: Matrices, parts: Parts, gains: Array, room: float
) -> Block | None:
    """Collective: the narrow sensors with their nodes, if there are any and they fit. One node at
    a time could not move against a stiff sensor."""
    if not len(gains):
        return None
    touches = 1.0 * (matrices.spread != 0)
    is_narrow = parts.total(touches.sum(axis=0)) <= WIDEST_PATCH
    nodes = np.flatnonzero(parts.total(touches @ is_narrow))
    if not len(nodes):
        return None
    block = Block(model, matrices, parts, nodes, np.flatnonzero(is_narrow), gains)
    return block if block.prepare(room) else None


class Band:
    """LAPACK's LU, with pivoting, of a symmetric matrix plus a diagonal that may change."""

    def __init__(self, matrix: Sparse) -> None:
        from scipy.sparse import eye_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        matrix = matrix.tocsr()
        matrix.eliminate_zeros()
        pattern = (abs(matrix) + eye_array(matrix.shape[0])).tocsr()
        self.order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        self.matrix = matrix[self.order][:, self.order].tocsr()
        self.rows = np.repeat(np.arange(len(self.order)), np.diff(self.matrix.indptr))
        self.width = int(np.abs(self.rows - self.matrix.indices).max())
        self.factors: Any = None

    def factor(self, diagonal: Array) -> None:
        from scipy.linalg.lapack import dgbtrf

        diagonal, rows, columns = diagonal[self.order], self.rows, self.matrix.indices
        values, self.scale = self.matrix.data, np.ones(len(diagonal))
        for _ in range(6):  # Ruiz's equilibration, so that no unit decides the pivots
            largest = np.maximum.reduceat(np.abs(values), self.matrix.indptr[:-1])
            scale = np.maximum(largest, np.abs(diagonal)) ** -0.5
            values, diagonal = values * scale[rows] * scale[columns], diagonal * scale**2
            self.scale *= scale
        self.factors = None  # frees the old ones first
        band = np.zeros((3 * self.width + 1, len(diagonal)), order="F")
        band[2 * self.width + rows - columns, columns] = values
        band[2 * self.width] += diagonal
        self.factors, self.pivots, failed = dgbtrf(band, self.width, self.width, overwrite_ab=True)
        if failed:
            raise Breakdown("the equation of a step is singular in floating point")

    def solve(self, right: Array) -> Array:
        from scipy.linalg.lapack import dgbtrs

        scaled = self.scale * right[self.order]
        solution, _ = dgbtrs(self.factors, self.width, self.width, scaled, self.pivots)
        right[self.order] = self.scale * solution
        return right
