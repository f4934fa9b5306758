"""What is refused in a mesh's geometry, and what deserves a warning. No test depends on units."""

import numpy as np

from .._errors import InputError
from .._types import Array
from .cells import Cells
from .mapping import cofactors, determinants, jacobians, place
from .shapes import Block
from .topology import pieces


def scaled_points(points: Array, scale: float) -> Array:
    if points.ndim != 2 or points.shape[1] not in (2, 3) or points.dtype.kind not in "iuf":
        raise InputError(f"its nodes need two or three coordinates, not the shape {points.shape}")
    bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(bad):
        raise InputError(
            f"node {bad[0] + 1} in the file's order lies at {place(points[bad[0]])}, which is not "
            "finite; save the mesh again"
        )
    reach = float(np.abs(points).max(initial=0)) * scale
    if reach and not 1e-50 <= reach <= 1e50:
        raise InputError(f"its coordinates reach {reach:.3g}; bring them nearer to 1 with `scale`")
    return scale * np.ascontiguousarray(points, float)


def flat_axis(points: Array) -> int:
    """The axis along which the points of a surface in space do not vary."""
    extents = np.ptp(points, axis=0)
    still = extents <= 1e-7 * extents.max() + 1e-14 * np.abs(points).max(axis=0)
    if not still.any():
        raise InputError(
            "it has only surface elements, and they do not lie in a plane of constant x, y or z. "
            "Shells are not supported: turn a flat part into such a plane, or mesh the volume (in "
            "Gmsh with -3, and with a Physical Volume, or its elements are not saved)"
        )
    return int(np.flatnonzero(still)[-1])


def orientations(nodes: Array, block: Block) -> Array:
    """+1 or −1 for each element, either of which will do. Degenerate and tangled ones are refused.

    The Jacobian must keep its sign at the quadrature points and the nodes. It may vanish at a
    node, as it does where a quadrilateral has a straight angle.
    """
    shape = block.shape
    inside = shape.rule[0][:1] if shape.is_affine else shape.rule[0]
    _, slopes = shape.functions(inside if shape.is_affine else np.vstack([inside, shape.nodes]))
    signs = []
    for _, rows in block.chunks():
        jacobian = jacobians(nodes, rows, slopes)
        volume = determinants(jacobian)
        sign = np.where(volume[:, :1] < 0, -1, 1)
        # Volume over area is a thickness, which must stand out from the coordinates' round-off.
        area = np.abs(cofactors(jacobian)).max(axis=(0, 1, 3))
        length = np.abs(jacobian).max(axis=(0, 1, 3))
        distance = np.abs(nodes.take(rows[:, 0], axis=0)).sum(axis=1)
        noise = (area * (1e-11 * length + 1e-14 * distance))[:, None]
        tangled = (sign * volume < -noise).any(axis=1)
        degenerate = (sign * volume <= noise)[:, : len(inside)].any(axis=1)
        if not shape.is_affine:
            degenerate |= (np.diff(np.sort(rows), axis=1) == 0).any(axis=1)
        if tangled.any():
            raise InputError(
                f"the {shape.name} element at {place(nodes[rows[tangled][0]].mean(axis=0))} is "
                "tangled: a part of it is inside out. Check the order of its nodes, or mesh it "
                "again, finer (for curved elements Gmsh has Mesh.HighOrderOptimize = 2)"
            )
        if degenerate.any():
            raise InputError(
                f"the {shape.name} element at {place(nodes[rows[degenerate][0]].mean(axis=0))} is "
                "degenerate: it has no thickness, or has a node twice. Mesh that part again"
            )
        signs.append(sign[:, 0].astype(np.int8))
    return np.concatenate(signs)


def gaps(whole: Cells, skin: Cells) -> list[str]:
    """A warning if parts of the body were meshed apart, which insulates them from each other."""
    remedy = "If the parts touch, mesh them as one (in Gmsh with BooleanFragments or Coherence)"
    nodes, labels = whole.body_nodes, pieces(whole)[whole.nodes]
    sizes = np.bincount(labels)
    if np.count_nonzero(sizes) > 1:
        node = whole.nodes[sizes[labels].argmin()]
        return [
            f"the mesh falls into {np.count_nonzero(sizes)} pieces that share no node, so no heat "
            f"passes between them; the smallest has a node at {place(nodes[node])}. {remedy}"
        ]
    surface = nodes[skin.nodes]
    lattice = np.rint((surface - surface[0]) / (1e-12 * np.ptp(surface, axis=0).max()))
    order = np.lexsort(lattice.T)
    twins = order[1:][~np.diff(lattice[order], axis=0).any(axis=1)]
    if len(twins):
        return [
            f"the mesh has two nodes at {place(surface[twins[0]])}, so it has a crack there that "
            f"no heat crosses. {remedy}"
        ]
    return []
