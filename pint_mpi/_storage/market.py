"""Matrix Market text. SciPy's reader silently keeps the digits before a stray character."""

import io
import re
import warnings
from itertools import islice

import numpy as np

from .._errors import InputError
from .._types import Array, Sparse

_BANNER = re.compile(
    r"(?i)%\s*MatrixMarket\s+matrix\s+(coordinate|array)\s+"
    r"(real|double|(?:unsigned-)?integer|pattern|complex)\s+"
    r"(general|symmetric|skew-symmetric|hermitian)\b"
)
_DATA_LINE = re.compile(r"(?m)^[ \t]*([^%\s][^%\n]*)")
# Fortran writes 1.5D+00, and leaves the letter out of an exponent of three digits: 1.5-101.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}\b))")


def read_market(text: str) -> Array | Sparse:
    banner = _BANNER.search(text)
    first = _DATA_LINE.search(text)
    if banner is None or first is None:
        raise InputError(
            "it must begin with a line such as %%MatrixMarket matrix coordinate real general, "
            "and a line of sizes"
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    if field == "complex":
        raise InputError("expected real numbers, but it holds complex ones")
    sizes = first[1].split()
    wanted = ["rows", "columns", "entries"][: 3 if layout == "coordinate" else 2]
    if len(sizes) != len(wanted) or not all(re.fullmatch(r"\+?\d{1,19}", size) for size in sizes):
        raise _refusal(text, -1, f"must give the numbers of {', '.join(wanted)}")
    height, width, *count = map(int, sizes)
    if symmetry != "general" and height != width:
        raise _refusal(text, -1, f"gives a shape that cannot be {symmetry}")
    sign = {"general": 0, "skew-symmetric": -1}.get(symmetry, 1)
    if layout == "array":
        return _dense(_entries(text, first.end(), 1)[:, 0], height, width, sign)
    entries = _entries(text, first.end(), 2 if field == "pattern" else 3)
    _check_count(len(entries), count[0])
    places = entries[:, :2]
    wrong = (places != np.floor(places)) | (places < 1) | (places > [height, width])
    if wrong.any():
        fault = f"needs a row from 1 to {height} and a column from 1 to {width}"
        raise _refusal(text, int(wrong.any(axis=1).argmax()), fault)
    values = np.ones(len(entries)) if field == "pattern" else entries[:, 2]
    return _sparse(values, places.astype(np.int64) - 1, (height, width), sign)


def _entries(text: str, start: int, width: int) -> Array:
    """The lines from `start` on, each of that many numbers."""
    entries = _numbers(text[start:])
    if entries is None:
        entries = _numbers(_FORTRAN_EXPONENT.sub("e", text[start:]))
    if entries is not None and (entries.shape[1] == width or not entries.size):
        return entries.reshape(-1, width)
    for index, line in enumerate(islice(_DATA_LINE.finditer(text), 1, None)):
        words = _FORTRAN_EXPONENT.sub("e", line[1]).split()
        try:
            np.array(words, float)
        except ValueError:
            raise _refusal(text, index, "is not plain numbers with decimal points") from None
        if len(words) != width:
            raise _refusal(text, index, f"has {len(words)} values, and the banner asks for {width}")
    raise InputError("its entries are not plain numbers with decimal points")


def _numbers(body: str) -> Array | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # that there are none
            return np.loadtxt(io.BytesIO(body.encode()), comments="%", ndmin=2)
    except ValueError:
        return None


def _refusal(text: str, entry: int, fault: str) -> InputError:
    """Of the entry with that index, or of the sizes for −1."""
    line = next(islice(_DATA_LINE.finditer(text), entry + 1, None))
    number = text.count("\n", 0, line.start()) + 1
    return InputError(f"line {number}: {line[1].strip()[:60]!r} {fault}")


def _check_count(found: int, declared: int) -> None:
    if found != declared:
        raise InputError(f"its line of sizes calls for {declared} entries, but it lists {found}")


def _dense(values: Array, height: int, width: int, sign: int) -> Array:
    """Column by column; with a `sign`, only the lower triangle, which is mirrored."""
    _check_count(len(values), height * (height + sign) // 2 if sign else height * width)
    if not sign:
        return values.reshape(width, height).T
    upper = np.zeros((height, width))
    upper[np.triu_indices(height, int(sign < 0))] = values
    return upper.T + sign * np.triu(upper, 1)


def _sparse(values: Array, places: Array, shape: tuple[int, int], sign: int) -> Sparse:
    """Nothing here is as large as the shape, which the file may declare at will."""
    from scipy.sparse import coo_array

    if sign:
        rows, columns = places.T
        above = (rows + 1j * columns)[(rows < columns) & (values != 0)]  # a place as one number
        below = (columns + 1j * rows)[(rows > columns) & (values != 0)]
        if np.isin(above, below).any():
            raise InputError("it is marked symmetric but lists both triangles; mark it general")
        mirrored = rows != columns
        values = np.concatenate([values, sign * values[mirrored]])
        places = np.concatenate([places, places[mirrored, ::-1]])
    return coo_array((values, tuple(places.T)), shape)
