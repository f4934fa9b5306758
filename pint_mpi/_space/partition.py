"""Which part of space each unknown belongs to: boxes of a grid, or METIS's parts of a graph."""

import numpy as np

from .._types import Array, Sparse


def boxes(box: tuple[int, ...], parts: int) -> Array:
    """As near to cubes as the number's factors allow. There may be more than an axis has nodes."""
    cuts = [1] * len(box)
    for factor in reversed(_prime_factors(parts)):
        longest = max(range(len(box)), key=lambda axis: box[axis] / cuts[axis])
        cuts[longest] *= factor
    owners = np.zeros((), np.int32)
    for length, count in zip(box, cuts, strict=True):
        owners = np.add.outer(
            owners * count, (np.arange(length) * count // length).astype(np.int32)
        )
    return owners.ravel()


def _prime_factors(number: int) -> list[int]:
    factors, candidate = [], 2
    while number > 1:
        if number % candidate:
            candidate += 1
        else:
            factors.append(candidate)
            number //= candidate
    return factors


def graph_parts(matrix: Sparse, parts: int) -> Array:
    """Of about equal size, with few of the matrix's entries between them."""
    import pymetis
    from scipy.sparse import triu

    size = matrix.shape[0]
    if size < 2 * parts:  # METIS would complain on standard output
        return (np.arange(size) * parts // size).astype(np.int32)
    edges = triu(abs(matrix) + abs(matrix.T), 1) != 0
    graph = (edges + edges.T).tocsr()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return np.array(pymetis.part_graph(parts, adjacency).vertex_part, np.int32)
