"""Scales for the rows of the optimality system, which make their residuals comparable."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .model import Model
from .ports import Port


class RowScales(NamedTuple):
    """For each unknown, those of the state equation, the adjoint equation and the terminal one."""

    state: Array
    adjoint: Array
    final: Array


def row_scales(model: Model) -> RowScales:
    """A row is divided by about its diagonal, so that its residual is an error in y or p, and is
    weighted by the root of its mass, which cancels its unit. `ratio` is p's size over y's."""
    space = model.space
    mass, plain = space.mass.main_diagonal(), space.plain_mass.main_diagonal()
    diagonal = mass + model.tau * np.abs(space.stiffness.main_diagonal())
    seen, acting = _norm(model.observation, plain), _norm(model.control, plain)
    ratio = np.sqrt(model.gamma * seen / acting)
    weights = np.sqrt(plain)
    terminal = mass + model.beta * port_diagonal(model.observation) / ratio
    return RowScales(ratio * weights / diagonal, weights / diagonal, weights / terminal)


def _norm(port: Port, plain_mass: Array) -> float:
    """About that of M₀⁻¹Q or M₀⁻¹C."""
    if port.devices is None:
        return np.max(port.weight.main_diagonal() / plain_mass)
    return np.max(port.read.sparse.power(2) @ (1 / plain_mass))


def port_diagonal(port: Port) -> Array:
    """That of Q or C."""
    if port.devices is None:
        return port.weight.main_diagonal()
    return port.read.sparse.power(2).sum(axis=0)


def first_release_scale(model: Model) -> float:
    """The one scale, on the state equation, of the GMRES bases in checkpoints of format 1."""

    def strength(port: Port) -> float:
        if port.devices is None:
            return port.weight.main_diagonal().max()
        return port.read.sparse.power(2).sum(axis=1).max()

    return float(model.gamma * strength(model.observation) / strength(model.control)) ** 0.5
