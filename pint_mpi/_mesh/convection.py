"""The convection matrix, with just enough diffusion where the mesh does not resolve the flow.

Let h be the nodes' spacing along the flow, and Pe = capacity |v| h / conductivity. Nothing is added
where Pe ≤ 2. Elsewhere both additions below are symmetric and semidefinite, and conserve heat.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._types import Array, Sparse
from .assembly import Integrals, assemble
from .quadrature import Chunk, Coefficient


def convection(
    chunks: Iterable[Chunk],
    size: int,
    velocity: Sequence[Coefficient],
    capacity: Coefficient,
    conductivity: Coefficient,
) -> Sparse:
    """∫ capacity φ_i v·∇φ_j, stabilised."""
    shares = np.zeros(size)

    def parts() -> Iterator[Integrals]:
        for chunk in chunks:
            flow = np.array([chunk.sample(component) for component in velocity])
            part, share = _streamline(
                chunk, flow, chunk.sample(capacity), chunk.sample(conductivity)
            )
            if chunk.shape.is_simplex:
                np.maximum.at(
                    shares, chunk.rows.ravel(), share.max(axis=1).repeat(chunk.shape.size)
                )
            yield part

    matrix = assemble(parts(), size, symmetric=False)
    return matrix + _outflow_diffusion(matrix, shares) if shares.any() else matrix


def _streamline(
    chunk: Chunk, flow: Array, capacity: Array, conductivity: Array
) -> tuple[Integrals, Array]:
    """∫ (capacity φ_i + δ v·∇φ_i) v·∇φ_j, and the share max(1 − 2/Pe, 0) at each point.

    δ |v|² raises the conductivity along the flow to capacity |v| h / 2, which in one dimension is
    the least that keeps the solution monotone.
    """
    local = (chunk.inverse * flow).sum(axis=1)  # v in reference coordinates
    if chunk.shape.is_simplex:
        rate = (np.abs(local).sum(axis=0) + np.abs(local.sum(axis=0))) / 2
    else:
        rate = np.abs(local).max(axis=0)
    rate *= chunk.shape.order  # |v| / h
    transport = capacity * (flow**2).sum(axis=0)
    excess = transport - 2 * rate * conductivity
    share = np.divide(excess, transport, np.zeros_like(excess), where=excess > 0)
    delta = np.divide(share * capacity, 2 * rate, np.zeros_like(excess), where=excess > 0)

    values, slopes = chunk.shape.tables
    tests = np.concatenate([capacity[None], delta * local]) * chunk.weights
    table = np.einsum("aqi,bqj->abqij", np.concatenate([values[None], slopes]), slopes)
    return Integrals(chunk.rows, np.einsum("acq,bcq->cabq", tests, local), table), share


def _outflow_diffusion(matrix: Sparse, shares: Array) -> Sparse:
    """Diffusion along the edges by which a node feels one downstream where the flow leaves.

    Without it, triangles and tetrahedra undershoot by up to 45% before an outlet that is held. A
    column's sum is the flux that leaves at its node.
    """
    from scipy.sparse import diags_array

    leaves = matrix.sum(axis=0) > 0.05 * abs(matrix).sum(axis=0)
    links = diags_array(1.0 - leaves) @ matrix.maximum(0) @ diags_array(shares * leaves)
    links = links + links.T
    return (diags_array(links.sum(axis=1)) - links).tocsr()
