"""A folder of checkpoints, which several problems may share. One rank alone manages it.

A checkpoint is renamed or removed only if it proves to be this problem's.
"""

import errno
import json
import os
import re
import shutil
import zlib
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from .._errors import InputError
from .atomic import flush

FORMAT_VERSION = 2  # it differs from 1 in its notes and vectors, which each method reads
_NUMBERED = re.compile(r"checkpoint-(\d+)(\.partial|\.damaged)?")
_UNNUMBERED = re.compile(r"unfinished-[0-9a-f]+\.partial")

Verify = Callable[[dict[str, Any]], None]  # raises InputError at another problem's fingerprint


class Damaged(Exception):
    pass


class Shelf:
    def __init__(self, folder: Path, fingerprint: dict[str, Any], verify: Verify) -> None:
        self.folder, self.fingerprint, self.verify = folder, fingerprint, verify

    def _entries(self) -> list[Path]:
        """Newest first, whoever owns them."""
        paths = [path for path in self.folder.iterdir() if _number(path) is not None]
        return sorted(paths, key=lambda path: _number(path) or 0, reverse=True)

    def owns(self, path: Path) -> bool:
        with suppress(Damaged, InputError):
            self.verify(_owner(path))
            return True
        return False

    def candidates(self) -> list[Path]:
        """The finished checkpoints that may be this problem's, newest first.

        Raises `InputError` if there are other problems' and no trace of this one.
        """
        found, refusals, known = [], [], False
        for path in self._entries():
            if path.suffix:
                known = known or self.owns(path)
                continue
            try:
                self.verify(_owner(path))
            except InputError as refusal:
                refusals.append(refusal)
            except Damaged:
                if path.exists():  # or else its owner has just removed it
                    found.append(path)
            else:
                found.append(path)
                known = True
        if refusals and not known:
            raise refusals[0]
        return found

    def set_aside(self, path: Path) -> str:
        """Rename a damaged checkpoint if it is ours, and say what became of it."""
        aside = path.with_suffix(".damaged")
        with suppress(OSError):
            if self.owns(path):
                path.rename(aside)
                return f"is now {aside.name}"
        return "is left as it is"

    def begin(self) -> Path:
        """A new folder to write to. It names its owner before it holds anything else."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for path in self._entries():
            if path.suffix == ".partial" and self.owns(path):
                remove(path)
        partial = _unfinished(self.folder)
        partial.mkdir()
        try:
            _write_sealed(partial / "owner.json", {"fingerprint": self.fingerprint})
        except OSError:
            remove(partial)
            raise
        return partial

    def publish(self, partial: Path, manifest: dict[str, Any], previous: Path | None) -> Path:
        """Give it the next number, by one rename, and keep only it and the `previous`."""
        _write_sealed(partial / "manifest.json", manifest | {"fingerprint": self.fingerprint})
        flush(partial)
        entries = self._entries()
        for number in count(max(_number(path) or 0 for path in [partial, *entries]) + 1):
            final = self.folder / f"checkpoint-{number:06}"
            try:
                partial.rename(final)
                break
            except OSError as error:  # another job may have taken the number meanwhile
                if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
                    raise
        flush(self.folder)
        for path in entries:
            if not path.suffix and path not in (previous, final) and self.owns(path):
                remove(path)
        return final


def fingerprints(folder: Path) -> list[dict[str, Any]]:
    """Those of the finished checkpoints in a folder that may not exist, newest first."""
    found = []
    with suppress(OSError):
        for path in sorted(folder.glob("checkpoint-*"), reverse=True):
            with suppress(Damaged, InputError):
                if _number(path) and not path.suffix:
                    found.append(_owner(path))
    return found


def _number(path: Path) -> int | None:
    """0 if it has none yet, and None if it is no checkpoint."""
    name = _NUMBERED.fullmatch(path.name)
    if name:
        return int(name[1])
    return 0 if _UNNUMBERED.fullmatch(path.name) else None


def _unfinished(folder: Path) -> Path:
    return folder / f"unfinished-{os.urandom(8).hex()}.partial"


def remove(path: Path) -> None:
    """A kill leaves no half of a checkpoint, and no data without their owner's name."""
    with suppress(OSError):
        doomed = path.rename(_unfinished(path.parent))
        for data in doomed.glob("rank-*.bin"):
            data.unlink()
        shutil.rmtree(doomed)


def _owner(path: Path) -> dict[str, Any]:
    try:
        return read_sealed(path / "manifest.json")["fingerprint"]
    except Damaged:
        return read_sealed(path / "owner.json")["fingerprint"]


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _write_sealed(path: Path, content: dict[str, Any]) -> None:
    content = {"format_version": FORMAT_VERSION} | content
    path.write_text(json.dumps(content | {"checksum": _checksum(content)}))
    flush(path)


def read_sealed(path: Path) -> dict[str, Any]:
    try:
        content = dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        raise Damaged(f"{path.name} is missing or unreadable") from None
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path.parent} has format version {version}, which needs a newer pint_mpi"
        )
    if content.pop("checksum", None) != _checksum(content):
        raise Damaged(f"{path.name} fails its checksum")
    return content
