"""The objective's Hessian in the schedule, from the products of the impulse responses."""

import numpy as np

from .._optimality.model import Model
from .._types import Array, Sparse
from .responses import Responses


def tracking_hessian(model: Model, seen: Responses, weights: Array | None, q: Sparse) -> Array:
    """This rank's part. `q` is Q on the observed columns, and `weights` this rank's share of w.

    The work is done with the steps reversed, where a step's lag at the end of time is its number.
    """
    steps, actuators, _ = seen.values.shape
    size, own = steps * actuators, len(seen.columns.own)
    q = q[seen.columns.own][:, seen.columns.held]
    means = model.theta * seen.values
    means[1:] += (1 - model.theta) * seen.values[:-1]
    means = means.reshape(seen.flat.shape)

    def gram(responses: Array) -> Array:
        return responses[:, :own] @ (q @ responses.T)

    in_time, in_space = _separated(weights)
    if in_time is None and in_space is not None:
        hessian = gram(means * np.sqrt(in_space))
        blocks = hessian.reshape(steps, actuators, steps, actuators)
        for lag in range(1, steps):  # running sums along the diagonals
            blocks[lag, :, 1:] += blocks[lag - 1, :, :-1]
    else:
        hessian = np.zeros((size, size))
        products = None if in_space is None else gram(means * np.sqrt(in_space))
        for step in range(steps):
            reach = (step + 1) * actuators
            if products is not None and in_time is not None:
                hessian[-reach:, -reach:] += in_time[step] * products[:reach, :reach]
            elif weights is not None:
                hessian[-reach:, -reach:] += gram(means[:reach] * np.sqrt(weights[step]))
    hessian *= model.tau
    if model.beta:
        hessian += model.beta * gram(seen.flat)
    blocks = hessian.reshape(steps, actuators, steps, actuators)
    return blocks[::-1, :, ::-1].reshape(size, size).copy()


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
    from scipy.sparse import eye_array

    shape = (steps - 1) * actuators, steps * actuators
    if steps == 1:
        return eye_array(actuators, format="csr")[:0]
    return (eye_array(*shape, k=actuators) - eye_array(*shape)).tocsr()


def effort_hessian(model: Model) -> Sparse:
    """That of γ's and δ's terms."""
    from scipy.sparse import eye_array

    changes = differences(model.steps, model.control.size)
    effort = model.tau * model.gamma * eye_array(changes.shape[1])
    return (effort + model.delta / model.tau * (changes.T @ changes)).tocoo()
