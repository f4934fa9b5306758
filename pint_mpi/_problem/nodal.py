"""An array as a field: the shapes that it may have."""

from collections.abc import Callable
from math import prod
from typing import Any

from .._errors import InputError
from .._types import Array
from .dense import dense
from .points import Points, Selection


def on_nodes(
    array: Any, points: Points, where: Selection, timed: bool
) -> Array | Callable[[slice], Array]:
    """Its values at the selected points, or a function that reads them at some of the times."""
    if not hasattr(array, "shape"):
        array = dense(array)
    if not array.shape:
        return dense(array)
    nodes, times = points.shape, points.steps + 1
    forms = (nodes, (prod(nodes),))
    given = _squeezed(array.shape)
    if given in map(_squeezed, forms):
        return dense(array).reshape(nodes)[where]
    if timed and given in (_squeezed((times, *form)) for form in forms):
        if hasattr(array, "tocsr"):
            array = array.reshape(times, -1).tocsr()
        elif array.shape[0] != times:
            array = dense(array).reshape(times, -1)
        return lambda rows: dense(array[rows]).reshape(-1, *nodes)[:, *where]
    wanted = f"{nodes}, or {(times, *nodes)} if it depends on time" if timed else nodes
    shapes = [nodes, *((times, *form) for form in forms)]
    hint = ""
    if array.shape[::-1] in shapes:
        hint = "; it seems to be transposed"
    elif _squeezed((array.shape[0] + 1, *array.shape[1:])) in map(_squeezed, [*shapes, *forms]):
        hint = (
            "; it is one row short. In a text file, check the first value: a line with words in "
            "it is skipped as a title"
        )
    raise InputError(f"the array has shape {tuple(array.shape)}, but it needs {wanted}{hint}")


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
