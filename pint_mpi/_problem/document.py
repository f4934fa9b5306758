"""A problem file as TOML: its text, its tables and their keys."""

import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._storage.text import decode
from .checks import brief, suggestion

MOST_BYTES = 2**20

# A Windows path is full of what TOML takes for escapes, some of them valid: "data\new.csv".
_QUOTED_PATH = re.compile(r"""(?i)(\bfile["']?\s*=\s*)"([^"\n]*)\"""")
_UNICODE_ESCAPE = r"u[0-9a-fA-F]{4}"


def read_document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(raw) > MOST_BYTES:
        raise InputError("a problem file may have 1 MiB; keep large arrays in files of their own")
    text = _QUOTED_PATH.sub(_forward_slashes, decode(raw).replace("\u00a0", " "))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists or tables nest too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = "; decimals take a point" if re.search(r"=\s*-?\d+,\d", line) else ""
        hint = "; use straight quotes" if re.search("[“”‘’]", line) else hint
        shown = f": {brief(line)}" if line else ""
        raise InputError(f"this is not valid TOML: {error}{shown}{hint}") from None


def _forward_slashes(match: re.Match[str]) -> str:
    path = re.sub(rf"\\\\|\\(?!{_UNICODE_ESCAPE})", "/", match[2])
    return f'{match[1]}"{path}"'


def locate(file: str | os.PathLike[str], folder: Path) -> Path:
    """The path that a user wrote, perhaps on Windows, from that folder."""
    return folder / os.path.expanduser(os.fspath(file).replace("\\", "/"))


def table(
    given: Any, place: str, keys: Iterable[str], required: Iterable[str] = ()
) -> dict[str, Any]:
    """The table with its keys in lower case, once it has the `required` and no unknown ones."""
    if not isinstance(given, dict):
        raise InputError(f"{place} must be a table, not {brief(given)}")
    keys, prefix = list(keys), f"{place}." if place else ""
    result = {}
    for written, value in given.items():
        key = str(written).strip().lower().replace("-", "_")
        if key not in keys:
            raise InputError(f"unknown key {brief(prefix + str(written))}; {suggestion(key, keys)}")
        if key in result:
            raise InputError(f"{prefix}{key} is given twice, in different letter case")
        result[key] = value
    if missing := [key for key in required if key not in result]:
        raise InputError(f"{prefix}{missing[0]} is missing")
    return result
