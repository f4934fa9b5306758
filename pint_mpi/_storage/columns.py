"""From a text table to an array, as its header says: which column is what."""

from typing import Literal

import numpy as np

from .._errors import InputError
from .._types import Array
from . import labels
from .tables import LoneComma, Table, parse_table

# What the array is for. A field has a value a node; a matrix may well have two columns.
Role = Literal["field", "matrix", "coordinates", "elements"]
_LONE_COMMA: dict[Role, LoneComma] = {"field": "decimal", "elements": "separator"}


def read_text_array(text: str, role: Role) -> Array:
    table = _without_numbering(parse_table(text, _LONE_COMMA.get(role, "unknown")), role)
    return _coordinates(table) if role == "coordinates" else table.values


def _without_numbering(table: Table, role: Role) -> Table:
    """Drop a column of node or element numbers, and put the rows in its order."""
    numbers_rows = labels.numbers_elements if role == "elements" else labels.numbers_nodes
    found = [k for k, label in enumerate(table.header) if numbers_rows(label) and (label or not k)]
    if len(found) != 1 or len(table.header) == 1:
        return table
    numbers, label = table.values[:, found[0]], table.header[found[0]]
    may_skip = role in ("coordinates", "elements")  # as a mesh's labels do
    if (numbers != np.floor(numbers)).any() or (np.ptp(numbers) >= len(numbers) and not may_skip):
        return table
    order = np.argsort(numbers)
    repeated = numbers[order][1:][np.diff(numbers[order]) == 0]
    if repeated.size:
        raise InputError(f"its column {label!r} has the number {repeated[0]:.0f} twice")
    header = [other for k, other in enumerate(table.header) if k != found[0]]
    return Table(np.delete(table.values[order], found[0], axis=1), header)


def _coordinates(table: Table) -> Array:
    """The columns of x, y and z, in that order."""
    axes = [labels.axis(label) for label in table.header]
    named = sorted(axis for axis in axes if axis is not None)
    in_place = all(axis in (k, None) for k, axis in enumerate(axes))
    if not named or (in_place and len(axes) <= 3) or axes == [None, 2]:
        return table.values
    if named not in ([0], [0, 1], [0, 2], [0, 1, 2]) and len(axes) > 1:
        raise InputError(
            f"its header has {', '.join(table.header)}; name the columns x, or x and y, or x, y "
            "and z, each once"
        )
    return table.values[:, [axes.index(axis) for axis in named]]
