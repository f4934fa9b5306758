"""What the entries of the user's matrices tell: symmetry, sign, and the traces of an export.

Each test weighs an entry against its own row, or against the mass, so that neither a penalty row
nor a block in other units can hide the rest.
"""

import numpy as np

from .._types import Array, Sparse
from .operators import Diagonal, compressed

ROUND_OFF = 1e-10
PENALTY = 1e8  # a diagonal entry this far above what it is compared with


def is_symmetric(matrix: Sparse, tolerance: float) -> bool:
    """Whether a_ij and a_ji differ by at most `tolerance` times sqrt(a_ii a_jj)."""
    difference, scale = (matrix - matrix.T).tocoo(), np.sqrt(abs(matrix.diagonal()))
    allowed = tolerance * scale[difference.row] * scale[difference.col]
    return bool((abs(difference.data) <= allowed).all())


def symmetrised(matrix: Sparse) -> Sparse:
    """The mean of a_ij and a_ji. Beside a penalty row, which feels no such change, the other row
    keeps its entry."""
    excess, size = ((matrix - matrix.T) / 2).tocoo(), abs(matrix.diagonal())
    weak_row = size[excess.row] < size[excess.col] / PENALTY
    weak_column = size[excess.col] < size[excess.row] / PENALTY
    excess.data *= weak_row.astype(float) - weak_column
    return (matrix + matrix.T) / 2 + excess


def couplings(matrix: Sparse) -> Sparse:
    """The entries off the diagonal that are not zero."""
    rest = compressed(matrix - Diagonal(matrix.diagonal()).sparse)
    rest.eliminate_zeros()
    return rest


def is_triangular(matrix: Sparse) -> bool:
    """Whether it has couplings on one side of the diagonal, and none on the other."""
    rows, columns = matrix.nonzero()
    return bool((rows < columns).any() != (rows > columns).any())


def mirrored(matrix: Sparse) -> Sparse:
    return compressed(matrix + couplings(matrix).T) if is_triangular(matrix) else matrix


def is_half_of_a_stiffness(matrix: Sparse) -> bool:
    """Whether it is triangular and may be semi-definite once mirrored, as upwinding is not."""
    if not is_triangular(matrix):
        return False
    whole, diagonal = mirrored(matrix), matrix.diagonal()
    coupled = _largest_coupling(matrix) > 0
    if (abs(matrix.sum(axis=1)) <= ROUND_OFF * diagonal)[coupled].all():
        return False  # it keeps a constant state, as a flow does
    if (diagonal[_largest_coupling(whole) > 0] <= 0).any():
        return False
    scale = Diagonal(np.where(diagonal > 0, diagonal, 1) ** -0.5).sparse
    whole = scale @ whole @ scale
    ceiling, lowest = abs(whole).sum(axis=1).max(), np.ones(len(diagonal))
    for _ in range(50):  # the power method, towards the lowest eigenvector
        lowest = 2 * lowest - whole @ lowest / ceiling
        lowest /= np.linalg.norm(lowest)
    return bool(lowest @ (whole @ lowest) > -1e-3)


def negative_rows(stiffness: Sparse, inertia: Array) -> Array:
    """A mask of the diagonal entries that are negative beyond round-off.

    `inertia` is M's diagonal over the horizon, which judges a row that is round-off throughout.
    """
    return stiffness.diagonal() < -ROUND_OFF * np.maximum(_largest_coupling(stiffness), inertia)


def has_wrong_sign(stiffness: Sparse, inertia: Array) -> bool:
    """Whether most of the diagonal is negative, leaving out rows that only hold a node."""
    negative = negative_rows(stiffness, inertia)
    ordinary = abs(stiffness.diagonal()) / PENALTY < _largest_coupling(stiffness)
    return bool(np.mean(negative[ordinary] if ordinary.any() else negative) > 0.5)


def cleared_rows(matrix: Sparse) -> Array:
    """A mask of the rows that have lost their couplings, as those of Dirichlet nodes do."""
    links = couplings(matrix) != 0
    alone, felt = np.diff(links.indptr) == 0, links.sum(axis=0) > 0
    others = links[~alone][:, ~alone]
    one_way = is_triangular(links) or (others.nnz and not others.multiply(others.T).nnz)
    if not links.nnz or one_way:  # a one-way flow starts from such rows
        return np.zeros_like(alone)
    return alone & (felt | (matrix.diagonal() != 0))


def some_nodes(nodes: Array) -> str:
    """Their numbers, for a message."""
    shown = ", ".join(map(str, nodes[:5]))
    more = f" and {len(nodes) - 5} more" if len(nodes) > 5 else ""
    return f"node{'s' * (len(nodes) > 1)} {shown}{more} (counted from 0)"


def _largest_coupling(matrix: Sparse) -> Array:
    return abs(couplings(matrix)).max(axis=1).toarray().ravel()
