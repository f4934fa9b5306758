"""From whatever a user offers as an array to plain floats."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._storage.stored import check_size
from .._types import Array
from .checks import brief


def dense(value: Any) -> Array:
    """Anything like an array of real numbers, as floats. A masked entry becomes NaN."""
    if isinstance(getattr(value, "shape", None), tuple):
        check_size(value.shape)
    try:
        array = value.toarray() if hasattr(value, "toarray") else np.asanyarray(_unmasked(value))
    except InputError:
        raise
    except ValueError:
        _refuse_matrices(value)
        raise InputError("the rows of the array differ in length") from None
    if array.dtype.kind not in "biuf":
        _refuse_matrices(value)
        raise InputError(f"expected real numbers, not {_in_words(value)}")
    return np.asarray(_unmasked(array), float)


def _unmasked(value: Any) -> Any:
    """NumPy would drop the masks, also of a list's entries, and show the values beneath them."""
    may_be_masked = hasattr(value, "mask")  # numpy.ma is slow to import
    if may_be_masked and isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biuf":
        return np.ma.filled(value.astype(float), np.nan)
    if isinstance(value, list | tuple) and set(map(type, value)) - {int, float}:
        return [_unmasked(entry) for entry in value]
    return value


def _refuse_matrices(value: Any) -> None:
    entries = value if isinstance(value, list | tuple) else []
    if any(len(getattr(entry, "shape", ())) > 1 for entry in entries):
        raise InputError(
            "expected one array, not a list of matrices; add or stack them first, or choose one"
        )


def _in_words(value: Any) -> str:
    if isinstance(value, list | tuple):
        odd = [entry for entry in value if np.asarray(entry).dtype.kind not in "biuf"]
        return f"a list with {_in_words(odd[0])}" if odd else "this list"
    if hasattr(value, "dtype"):
        return f"an array of {value.dtype}"
    return brief(value)
