"""Gmsh's formats 2.2 and 4.1, as text or binary.

meshio names the element types, but its reader is not used. It keeps only one of an entity's groups
and one group of a name, fails on Mesh.SaveAll, allocates whatever a file declares, and loops over
the elements of format 2.2.
"""

import re
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array
from .listing import Label, Listing, Numbering, decoded, physical_labels, run_length, unsupported
from .shapes import SHAPES

_SAVE = "save it from Gmsh in format 4.1 or 2.2 (-format msh41)"
_SAVE_ALL = (
    "Gmsh drops the groups from format 2.2 under Mesh.SaveAll: turn that off, or save format 4.1"
)
_HEXAHEDRON = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
_TO_VTK = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _HEXAHEDRON[:20],
    "hexahedron27": _HEXAHEDRON,
}


class _Section:
    """The numbers of one section. Nothing is allocated for a count that the file cannot fill."""

    def __init__(self, content: bytes, name: str, byte_order: str | None) -> None:
        self.name, self.byte_order, self.at = name, byte_order, 0
        self.data = _between(content, name)

    def count_line(self) -> int:
        """Format 2.2 gives its counts as text, also in a binary file."""
        line = bytes(self.data[:40]).split(b"\n")[0]
        self.data = self.data[len(line) + 1 :]
        return int(line)

    def take(self, code: Any, count: int, *, advance: bool = True) -> Array:
        """`count` numbers of that binary type. Without `advance`, as many as there are, unspent."""
        if self.byte_order is None:
            if isinstance(self.data, memoryview):
                self.data = np.fromstring(
                    bytes(self.data), int if self.name == "Elements" else float, sep=" "
                )
            rest, width = self.data[self.at :], 1
        else:
            dtype = np.dtype(code).newbyteorder(self.byte_order)
            width = dtype.itemsize
            rest = np.frombuffer(self.data, dtype, (len(self.data) - self.at) // width, self.at)
        if advance:
            self.require(0 <= count <= len(rest))
            self.at += count * width
        return rest[:count]

    def integers(self, code: str, count: int) -> list[int]:
        return [int(number) for number in self.take(code, count)]

    def finish(self) -> None:
        if len(self.take("i4", 1, advance=False)):
            raise InputError(f"its ${self.name} section holds more than it declares; save it again")

    def require(self, enough: bool) -> None:
        if not enough:
            raise InputError(
                f"its ${self.name} section declares more than it holds, so the file is cut short "
                "or damaged; copy or save it again"
            )


def _between(content: bytes, name: str) -> Any:
    start = re.search(rb"\$%b[ \t\r]*\n" % name.encode(), content)
    if start is None:
        raise InputError(f"it has no ${name} section, so it is cut short or has no mesh; {_SAVE}")
    end = content.find(b"$End" + name.encode(), start.end())
    if end < 0:
        raise InputError(f"it is cut short in its ${name} section; copy or save it again")
    return memoryview(content)[start.end() : end]


def read_gmsh(content: bytes) -> Listing:
    header, _, one = bytes(_between(content, "MeshFormat")).partition(b"\n")
    version, binary, size = decoded(header).split()
    byte_order = None if binary == "0" else "<" if one.startswith(b"\1") else ">"
    names = _names(content)
    if content.count(b"$EndElements") > 1:
        raise InputError("it holds several meshes; open it in Gmsh, and save it as one")
    if version.split(".")[0] == "2":
        listing = _read_22(content, byte_order, names)
    elif version == "4.1":
        listing = _read_41(content, byte_order, f"i{int(size)}", names)
    else:
        raise InputError(f"it has Gmsh's format {float(version)}, which is not supported; {_SAVE}")
    if names and not listing.labels and listing.tags is not None:
        listing.warnings.append(f"the mesh names groups, but no element is in one. {_SAVE_ALL}")
        for (_, tag), name in names.items():
            listing.unusable[name] = listing.unusable[str(tag)] = f"is empty. {_SAVE_ALL}"
    return listing


def _names(content: bytes) -> dict[tuple[int, int], str]:
    if b"$PhysicalNames" not in content:
        return {}
    text = decoded(bytes(_between(content, "PhysicalNames")))
    lines = re.findall(r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', text, re.MULTILINE)
    return {(int(d), int(tag)): name for d, tag, name in lines if name}


def _cell_type(code: int) -> tuple[str, int]:
    """Its name and its number of nodes."""
    from meshio.gmsh import gmsh_to_meshio_type

    name = gmsh_to_meshio_type.get(code, f"type {code}")
    if name == "vertex":
        return name, 1
    of_higher_order = re.fullmatch(r"(?:line|triangle|quad)(\d+)", name)
    if of_higher_order:  # read on, so that a refusal names the elements and not their edges
        return name, int(of_higher_order[1])
    if name not in SHAPES:
        raise unsupported(name)
    return name, SHAPES[name].size


def _block(name: str, numbers: Array, place_of: Numbering) -> tuple[str, Array]:
    return name, place_of(numbers[:, _TO_VTK[name]] if name in _TO_VTK else numbers)


def _read_22(content: bytes, byte_order: str | None, names: dict[tuple[int, int], str]) -> Listing:
    section = _Section(content, "Nodes", byte_order)
    count = section.count_line()
    if byte_order is None:
        table = section.take("f8", 4 * count).reshape(-1, 4)
        numbers, points = table[:, 0], table[:, 1:]
    else:
        table = section.take([("number", "i4"), ("point", "f8", 3)], count)
        numbers, points = table["number"], table["point"]
    place_of = Numbering(numbers, "node")

    section = _Section(content, "Elements", byte_order)
    blocks, tags, left = [], [np.empty(0, np.int32)], section.count_line()
    while left > 0:
        name, tag_columns, nodes = _run(section, left)
        blocks.append(_block(name, nodes, place_of))
        tags.append(np.abs(tag_columns[:, :1].sum(axis=1, dtype=np.int32)))
        left -= len(nodes)
    section.finish()
    all_tags = np.concatenate(tags)
    labels = physical_labels(blocks, all_tags, names)
    return Listing(points.astype(float), blocks, labels, tags=all_tags)


def _run(section: _Section, left: int) -> tuple[str, Array, Array]:
    """The next elements of format 2.2 that are laid out alike: their type, tags and nodes."""
    head = section.take("i4", 3, advance=False).tolist()
    section.require(len(head) == 3)
    if section.byte_order is None:  # number, type, how many tags; tags; nodes
        (_, code, tag_count), count, lead, same = head, 1, 3, slice(1, 3)
    else:  # type, how many elements, how many tags; then for each: number; tags; nodes
        (code, count, tag_count), lead, same = head, 4, slice(0, 3)
    name, size = _cell_type(code)
    section.require(count > 0 and tag_count >= 0)
    if count > 1:
        section.take("i4", 3)
        lead = 1
    width = lead + tag_count + size
    if count == 1:
        count = run_length(section.take("i4", left * width, advance=False), width, same)
    table = section.take("i4", count * width).reshape(count, width)
    return name, table[:, lead:-size], table[:, -size:]


def _read_41(
    content: bytes, byte_order: str | None, size_t: str, names: dict[tuple[int, int], str]
) -> Listing:
    if b"$PartitionedEntities" in content:
        raise InputError("it is partitioned; save it from Gmsh without partitions")
    groups_of = {}
    if b"$Entities" in content:
        section = _Section(content, "Entities", byte_order)
        for d, count in enumerate(section.integers(size_t, 4)):
            for _ in range(count):
                (entity,) = section.integers("i4", 1)
                section.take("f8", 6 if d else 3)  # its box
                groups_of[d, entity] = section.integers("i4", *section.integers(size_t, 1))
                if d:
                    section.take("i4", *section.integers(size_t, 1))  # its boundary

    section = _Section(content, "Nodes", byte_order)
    numbers, points = [np.empty(0, int)], [np.empty((0, 3))]
    block_count, total, _, _ = section.integers(size_t, 4)
    for _ in range(block_count):
        d, _, parametric = section.integers("i4", 3)
        (count,), width = section.integers(size_t, 1), 3 + d * parametric
        numbers.append(section.take(size_t, count))
        points.append(section.take("f8", count * width).reshape(count, width)[:, :3])
    section.require(total <= sum(map(len, numbers)))
    place_of = Numbering(np.concatenate(numbers), "node")

    section = _Section(content, "Elements", byte_order)
    members: dict[tuple[int, int], list[Array]] = {}
    blocks, start = [], 0
    block_count, total, _, _ = section.integers(size_t, 4)
    for _ in range(block_count):
        d, entity, code = section.integers("i4", 3)
        (count,), (name, size) = section.integers(size_t, 1), _cell_type(code)
        table = section.take(size_t, count * (1 + size)).reshape(count, 1 + size)
        blocks.append(_block(name, table[:, 1:], place_of))
        for tag in groups_of.get((d, entity), []):
            members.setdefault((d, abs(tag)), []).append(np.arange(start, start + count))
        start += count
    section.require(total <= start)
    section.finish()
    labels = [Label(names.get(k), k[1], np.concatenate(members[k])) for k in sorted(members)]
    return Listing(np.vstack(points), blocks, labels)
