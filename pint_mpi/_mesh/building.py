"""From what a file lists to a checked body."""

from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._types import Array
from . import checks
from .body import Body, Group
from .cells import Cells
from .listing import Listing, dimension, unsupported
from .mapping import place
from .shapes import SHAPES, Block
from .topology import Facets, Keys


def build(listing: Listing, scale: float) -> Body:
    """The cells of the highest dimension are the elements; those one lower only mark facets."""
    points = checks.scaled_points(listing.points, scale)
    top = max((dimension(name) for name, rows in listing.blocks if len(rows)), default=0)
    if top < 2:
        raise InputError(
            "it has no surface or volume elements. In Gmsh, mesh with -2 or -3, and put the body "
            "in a Physical Surface or Volume, or its elements are not saved"
        )
    if top > points.shape[1]:
        raise InputError("it has volume elements, but its nodes have only two coordinates")
    keys = Keys(len(points))
    listed = _blocks(listing, top)
    _refuse_mixtures([block for block, _ in listed])
    blocks, element_of = _merged(listing, listed, points, keys)
    whole = Cells(points, blocks, np.arange(sum(len(rows) for _, rows in blocks)))
    plane = None
    if top < points.shape[1]:
        axis = checks.flat_axis(points[whole.nodes])
        plane = (axis, float(points[whole.nodes[0], axis]))
        whole = replace(whole, body_nodes=np.delete(points, axis, axis=1))
    signs = np.concatenate([checks.orientations(whole.body_nodes, block) for block in blocks])
    skin, facet_of = _facets(listing, Facets(whole, signs, keys), points)
    warnings = listing.warnings + checks.gaps(whole, skin)
    body = Body(whole, skin, [], dict(listing.unusable), warnings, plane)
    _add_labels(body, listing, element_of, facet_of)
    _add_node_sets(body, listing)
    return body


def _blocks(listing: Listing, wanted: int) -> list[tuple[Block, Array]]:
    """One block for each type of that dimension, with its cells' places in the listing."""
    found: dict[str, list[tuple[Array, Array]]] = {}
    start = 0
    for name, rows in listing.blocks:
        if len(rows) and dimension(name) == wanted:
            _check_rows(name, rows, len(listing.points))
            found.setdefault(name, []).append((rows, np.arange(start, start + len(rows))))
        start += len(rows)
    blocks = []
    for name, parts in found.items():
        rows = np.concatenate([rows for rows, _ in parts], dtype=np.int32, casting="unsafe")
        blocks.append((Block(SHAPES[name], rows), np.concatenate([cells for _, cells in parts])))
    return blocks


def _check_rows(name: str, rows: Array, node_count: int) -> None:
    if name not in SHAPES:
        raise unsupported(name)
    if rows.shape[1:] != (SHAPES[name].size,) or rows.dtype.kind not in "iu":
        raise InputError(f"each {name} element needs {SHAPES[name].size} whole node numbers")
    if rows.min() < 0 or rows.max() >= node_count:
        wrong = rows.min() if rows.min() < 0 else rows.max()
        raise InputError(
            f"a {name} element has the node {wrong}, but the nodes count from 0 to {node_count - 1}"
        )


def _refuse_mixtures(blocks: list[Block]) -> None:
    names = " and ".join(shape.name for shape, _ in blocks)
    if len({shape.order for shape, _ in blocks}) > 1:
        raise InputError(f"it mixes {names} elements, of first and second order; use one order")
    if len({shape.facet for shape, _ in blocks}) > 1:
        raise InputError(f"it mixes {names} elements, whose faces do not fit; use one type")


def _merged(
    listing: Listing, listed: list[tuple[Block, Array]], points: Array, keys: Keys
) -> tuple[list[Block], Array]:
    """The elements, each once, and for every cell of the listing its element or −1."""
    element_of = np.full(sum(len(rows) for _, rows in listing.blocks), -1, np.int32)
    blocks, start = [], 0
    for block, cells in listed:
        codes, rows = keys.of_elements(block), block.rows
        numbers = np.arange(len(rows))
        if not np.diff(np.sort(codes)).all():
            tags = 0 * cells if listing.tags is None else listing.tags[cells]
            order = np.lexsort([tags, codes])
            twins = order[1:][(np.diff(codes[order]) == 0) & (np.diff(tags[order]) == 0)]
            if len(twins):
                raise InputError(
                    f"the {block.shape.name} element at {place(points[rows[twins[0]]].mean(0))} is "
                    "a duplicate of another; remove the duplicate elements"
                )
            _, first, which = np.unique(codes, return_index=True, return_inverse=True)
            kept = np.sort(first)
            rows, numbers = rows[kept], np.searchsorted(kept, first)[which]
        element_of[cells] = start + numbers
        blocks.append(Block(block.shape, rows))
        start += len(rows)
    return blocks, element_of


def _facets(listing: Listing, facets: Facets, points: Array) -> tuple[Cells, Array]:
    """The skin, and for every cell of the listing its facet or −1."""
    facet_of = np.full(sum(len(rows) for _, rows in listing.blocks), -1)
    for block, cells in _blocks(listing, facets.whole.body_nodes.shape[1] - 1):
        facet_of[cells] = facets.find(block)
        loose = facet_of[cells] < 0
        if not loose.any():
            continue
        fault = (
            f"{loose.sum()} of its {block.shape.name} facets belong to no element, as at "
            f"{place(points[block.rows[loose][0]].mean(axis=0))}"
        )
        for label in listing.labels:
            if np.isin(cells[loose], label.cells).any():
                raise InputError(
                    f"{fault}, and the group {label.name or label.number!r} has some. A part of "
                    "the body is missing, or they are not embedded in it. Gmsh saves only the "
                    "elements of physical groups: put every part of the body in one"
                )
        listing.warnings.append(f"{fault}; they are in no group, and are left out")
    return facets.outer(), facet_of


def _add_labels(body: Body, listing: Listing, element_of: Array, facet_of: Array) -> None:
    for name, number, members in listing.labels:
        before = len(body.groups)
        for kind, id_of in [(body.whole, element_of), (body.skin, facet_of)]:
            ids = np.sort(id_of[members])
            ids = ids[np.diff(ids, prepend=-1) > 0].astype(np.int64)
            if len(ids):
                body.groups.append(Group(name, number, replace(kind, ids=ids)))
        if len(body.groups) == before:
            for key in {name, number} - {None}:
                body.unusable.setdefault(str(key), "has neither elements nor facets")


def _add_node_sets(body: Body, listing: Listing) -> None:
    """A set of nodes stands for the outer facets on them, unless it only repeats a group.

    Abaqus/CAE gives a face's name to its nodes and to the elements under it. Both are kept then.
    """
    namesakes = {group.name.lower(): group.cells for group in body.groups if group.name}
    rows = body.skin.rows
    for name, nodes in listing.node_sets.items():
        other = namesakes.get(name.lower())
        if other is not None and (other.are_facets or np.isin(other.nodes, nodes).all()):
            continue
        cells = body.skin.where(np.isin(rows, nodes).min(axis=1))
        if len(cells):
            body.groups.append(Group(name, None, cells))
        else:
            body.unusable[name] = "is a set of nodes that covers no outer facet"
