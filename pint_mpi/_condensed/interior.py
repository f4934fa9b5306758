"""A guess of the active set, by PIQP's interior point method. A poor one only costs time."""

import numpy as np

from .._types import Array, Sparse

SIGNS = np.array([[-1.0], [1.0]])  # of the lower and the upper side
OUT_OF_REACH = 1e12  # room for so many likely steps is no constraint


def likely_active(hessian: Array, gradient: Array, rows: Sparse, room: Array) -> Array:
    """For the least ½ dᵀH d + gᵀd with SIGNS × (d, rows d) ≤ room. H has a unit diagonal."""
    import piqp

    size, active = len(gradient), np.zeros(room.shape, bool)
    descent = np.clip(-gradient, -room[0, :size], room[1, :size])
    unit = max(abs(descent).max(initial=0), -room.min())
    if not size or not 0 < unit < np.inf:
        return active
    room = np.where(room < OUT_OF_REACH * unit, room / unit, np.inf)
    kept = np.isfinite(room[:, size:]).any(axis=0) & (abs(rows).sum(axis=1) > 0)
    rows, kept = rows[np.flatnonzero(kept)], np.r_[np.ones(size, bool), kept]
    low, high = SIGNS * room[:, kept]
    arguments = {"x_l": low[:size], "x_u": high[:size]}
    if rows.shape[0]:
        arguments |= {"G": rows.toarray("F"), "h_l": low[size:], "h_u": high[size:]}
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = 1e-12
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = 1e-14
    solver.settings.max_iter = 40
    solver.setup(hessian.T, gradient / unit, **arguments)
    del arguments
    solver.solve()
    found = solver.result
    multipliers = np.stack([np.r_[found.z_bl, found.z_l], np.r_[found.z_bu, found.z_u]])
    slacks = room[:, kept] - SIGNS * np.r_[found.x, rows @ found.x]
    active[:, kept] = (multipliers > slacks) & (multipliers > multipliers[::-1])
    return active
