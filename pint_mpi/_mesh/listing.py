"""What a mesh file says, in one form for every format."""

import codecs
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._types import Array


class Label(NamedTuple):
    """A group as the file gives it. `cells` count through all blocks, and may be of any type."""

    name: str | None
    number: int | None
    cells: Array


@dataclass
class Listing:
    """`blocks` pair meshio's name of a type with rows of places in `points`, in VTK's order.

    Gmsh 2.2 lists an element once for each of its groups, and XDMF once for each grid. Such
    copies are told from duplicates by their `tags`, one a cell.
    """

    points: Array
    blocks: list[tuple[str, Array]]
    labels: list[Label] = field(default_factory=list)
    node_sets: dict[str, Array] = field(default_factory=dict)
    tags: Array | None = None
    unusable: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def dimension(cell_type: str) -> int:
    """Of one of meshio's types, supported or not."""
    words = {0: ["vertex"], 1: ["line", "curve"], 2: ["triangle", "quad", "polygon", "pixel"]}
    found = (d for d, some in words.items() if any(word in cell_type.lower() for word in some))
    return next(found, 3)


def physical_labels(
    blocks: list[tuple[str, Array]], tags: Array, names: dict[tuple[int, int], str]
) -> list[Label]:
    """Gmsh's groups, from each cell's tag. `names` go by dimension and tag; 0 is no group."""
    dimensions = np.array([dimension(cell_type) for cell_type, _ in blocks], np.int8)
    dimensions = dimensions.repeat([len(rows) for _, rows in blocks])
    labels = []
    for d in range(4):
        cells = np.flatnonzero((dimensions == d) & (tags != 0))
        for tag, some in by_value(tags[cells]).items():
            labels.append(Label(names.get((d, tag)), tag, cells[some]))
    return labels


def by_value(values: Array) -> dict[int, Array]:
    """Where each of some whole numbers occurs."""
    if len(values) == 0:
        return {}
    order = np.argsort(values, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(values[order])) + 1)
    return {int(values[run[0]]): run for run in runs}


def run_length(numbers: Array, width: int, columns: slice) -> int:
    """How many records of that width agree with the first in those columns. At least 1."""
    heads = numbers[: len(numbers) // width * width].reshape(-1, width)[:, columns]
    count = 1
    while count < len(heads):  # by doubling, so that a short run costs little
        differs = (heads[count : 2 * count] != heads[0]).any(axis=1)
        if differs.any():
            return count + int(differs.argmax())
        count += len(differs)
    return count


class Numbering:
    """From a file's numbers for nodes or elements, which may have gaps, to their places."""

    def __init__(self, numbers: Array, what: str) -> None:
        self.what = what
        self.order = np.argsort(numbers, kind="stable").astype(np.int32)
        self.sorted = numbers[self.order].astype(np.int64)
        steps = np.diff(self.sorted)
        if (steps == 0).any():
            twice = self.sorted[1:][steps == 0][0]
            raise InputError(f"{what} {twice} is defined twice; renumber the {what}s")
        self.is_dense = len(numbers) > 0 and (steps == 1).all()

    def __call__(self, numbers: Array) -> Array:
        if self.is_dense:
            known = (self.sorted[0] <= numbers) & (numbers <= self.sorted[-1])
            ranks = numbers - int(self.sorted[0])
        else:
            ranks = np.searchsorted(self.sorted, numbers)
            known = (ranks < len(self.sorted)) & (np.append(self.sorted, 0)[ranks] == numbers)
        if not known.all():
            raise InputError(
                f"{self.what} {numbers[~known][0]} is used but not defined; save the mesh again"
            )
        return self.order[ranks]

    def between(self, first: int, last: int, step: int = 1) -> Array:
        """The places of those numbers of a range that exist."""
        if step < 1 or not 0 <= (last - first) // step < 10**7 + 10 * len(self.sorted):
            raise InputError(
                f"it declares the {self.what}s {first} to {last} in steps of {step}, and defines "
                f"{len(self.sorted)}; correct that range"
            )
        some = slice(*np.searchsorted(self.sorted, [first, last + 1]))
        return self.order[some][(self.sorted[some] - first) % step == 0]


def decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def unsupported(cell_type: str) -> InputError:
    return InputError(
        f"its {cell_type} elements are not supported. Mesh the body with triangles, "
        "quadrilaterals, tetrahedra or hexahedra, of first or second order"
    )


def content_of(path: Path) -> bytes:
    """A file's bytes, without a byte order mark, and as UTF-8 if the mark says UTF-16."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("it is not a file")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)
