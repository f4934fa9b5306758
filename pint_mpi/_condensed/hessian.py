"""The objective's Hessian in the schedule, from the products of the impulse responses."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._optimality.model import Model
from .._parallel.slabs import chunks
from .._types import Array, Sparse
from .responses import Responses

DEPTH = 512  # the inner dimension that a matrix product needs for its full speed


def tracking_hessian(model: Model, seen: Responses, weights: Array | None, q: Sparse) -> Array:
    """This rank's part. `q` is Q on the observed columns, and `weights` this rank's share of w.

    The work is done on the lower blocks, and with the steps reversed, where a step's lag at the end
    of time is its number.
    """
    steps, actuators, _ = seen.values.shape
    size, own = steps * actuators, len(seen.columns.own)
    q = q[seen.columns.own][:, seen.columns.held]
    means = model.theta * seen.values
    means[1:] += (1 - model.theta) * seen.values[:-1]

    def gram(responses: Array) -> Array:
        flat = responses.reshape(seen.flat.shape)
        return (flat[:, :own] @ (q @ flat.T)).reshape(steps, actuators, steps, actuators)

    in_time, in_space = _separated(weights)
    if in_space is not None:
        means *= np.sqrt(in_space)
        blocks = gram(means)
        _sum_along_diagonals(blocks, in_time)
    else:
        assert weights is not None
        blocks = _step_by_step(means, np.sqrt(weights), q)
    blocks *= model.tau
    if model.beta:
        blocks += model.beta * gram(seen.values)
    for lag in range(1, steps):
        blocks[:lag, :, lag] = blocks[lag, :, :lag].transpose(1, 2, 0)
    return np.ascontiguousarray(blocks[::-1, :, ::-1]).reshape(size, size)


def _sum_along_diagonals(blocks: Array, in_time: Array | None) -> None:
    """In place: running sums, or else sums that are weighted in time."""
    steps = len(blocks)
    if in_time is None:
        for lag in range(1, steps):
            blocks[lag, :, 1:] += blocks[lag - 1, :, :-1]
        return
    skewed = np.zeros(blocks.shape)  # each diagonal is a column
    for lag in range(steps):
        skewed[lag, :, : lag + 1] = blocks[lag, :, lag::-1]
    toeplitz, columns = la.toeplitz(in_time[::-1]).T, skewed.reshape(steps, -1).T
    sums = la.blas.dtrmm(1.0, toeplitz, columns, side=1, overwrite_b=True).T.reshape(blocks.shape)
    for lag in range(steps):
        blocks[lag, :, : lag + 1] = sums[lag, :, lag::-1]


def _step_by_step(means: Array, roots: Array, q: Sparse) -> Array:
    """The blocks for a √w that has no factors: each step needs products of its own."""
    steps, actuators, held = means.shape
    own, hessian = q.shape[0], np.zeros((steps * actuators, steps * actuators))
    for some in chunks(steps, DEPTH // held):
        reach = some.stop * actuators
        left, right = np.zeros((2, reach, some.stop - some.start, own))
        for place, step in enumerate(range(some.start, some.stop)):
            weighted = (means[: step + 1] * roots[step]).reshape(-1, held)
            left[-len(weighted) :, place] = weighted[:, :own]
            right[-len(weighted) :, place] = (q @ weighted.T).T
        left, right = left.reshape(reach, -1), right.reshape(reach, -1)
        corner = hessian[-reach:, -reach:]
        for rows in chunks(reach, DEPTH):
            stop = rows.stop + actuators
            corner[rows, :stop] += left[rows] @ right[:stop].T
    return hessian.reshape(steps, actuators, steps, actuators)


def _separated(weights: Array | None) -> tuple[Array | None, Array | None]:
    """w's factors in time and in space. The first is None if it is 1; both, if w has none."""
    if weights is None:
        return None, np.ones(1)
    if (weights == weights[0]).all():
        return None, weights[0]
    step, column = np.unravel_index(weights.argmax(), weights.shape)
    in_time, in_space = weights[:, column] / weights[step, column], weights[step]
    if np.allclose(np.outer(in_time, in_space), weights, rtol=1e-14, atol=0):
        return in_time, in_space
    return None, None


def differences(steps: int, actuators: int) -> Sparse:
    """From a flat schedule to its changes from step to step."""
    shape = (steps - 1) * actuators, steps * actuators
    if steps == 1:
        return sp.eye_array(actuators, format="csr")[:0]
    return (sp.eye_array(*shape, k=actuators) - sp.eye_array(*shape)).tocsr()


def effort_hessian(model: Model) -> Sparse:
    """That of γ's and δ's terms."""
    changes = differences(model.steps, model.control.size)
    effort = model.tau * model.gamma * sp.eye_array(changes.shape[1])
    return (effort + model.delta / model.tau * (changes.T @ changes)).tocsr()
