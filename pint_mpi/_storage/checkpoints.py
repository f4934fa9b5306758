"""Checkpoints: a folder each, to which every rank writes its own rows. See docs/checkpoints.md."""

import json
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, WriteError
from .._parallel.slabs import Slabs
from .._parallel.timeline import Timeline
from .._types import Array
from .atomic import flush

FORMAT_VERSION = 1
_NAME = re.compile(r"checkpoint-(\d+)(\.partial|\.damaged)?")


class Snapshot(NamedTuple):
    """An iteration's state: `notes` for JSON, and vectors of one width, as time slabs."""

    notes: dict[str, Any]
    vectors: Iterable[Array]


class _Damaged(Exception):
    pass


class Checkpoints:
    """The checkpoints in one folder, which all ranks must see. Every method is collective."""

    def __init__(self, folder: Path, timeline: Timeline) -> None:
        self.folder, self.timeline, self.team = folder, timeline, timeline.team
        self.last_good: Path | None = None
        probe = folder / f".probe-{self.team.share(os.urandom(4).hex())}"
        with self.team.agreed():
            try:
                if self.team.rank == 0:
                    folder.mkdir(parents=True, exist_ok=True)
                    probe.touch()
            except OSError as error:
                raise InputError(
                    f"cannot write checkpoints to {folder}: {error.strerror}"
                ) from None
        (seen,) = self.team.min(probe.exists())
        with self.team.agreed():
            if self.team.rank == 0:
                probe.unlink()
        if not seen:
            raise InputError(f"the checkpoint folder {folder} must be one that every rank can see")

    def _entries(self) -> list[Path]:
        """Newest first."""
        found = []
        with self.team.agreed():
            if self.team.rank == 0:
                found = [path for path in self.folder.iterdir() if _NAME.fullmatch(path.name)]
        return self.team.share(sorted(found, key=_number, reverse=True))

    def save(self, snapshot: Snapshot, fingerprint: dict[str, Any]) -> None:
        """Add a checkpoint, by one rename, and keep only it and the one before."""
        entries = self._entries()
        final = self.folder / f"checkpoint-{_number(entries[0]) + 1 if entries else 1:06}"
        partial, stamp = final.with_suffix(".partial"), self.team.share(os.urandom(8).hex())
        try:
            self._on_first(_remove, [path for path in entries if path.suffix == ".partial"])
            self._on_first(partial.mkdir)
            vectors = width = 0
            for rows in snapshot.vectors:
                with self.team.agreed():
                    self._append(partial, stamp, vectors, rows)
                vectors, width = vectors + 1, rows.shape[1]
            manifest = {
                "format_version": FORMAT_VERSION,
                "fingerprint": fingerprint,
                "stamp": stamp,
                "ranks": self.team.size,
                "vectors": vectors,
                "width": width,
                "notes": snapshot.notes,
            }
            self._on_first(_publish, partial, final, manifest)
        except OSError as error:
            self._on_first(_remove, [partial])
            raise WriteError(
                f"could not write a checkpoint to {self.folder}: {error.strerror}; "
                "any earlier one is untouched"
            ) from None
        self._on_first(_remove, [p for p in entries if p != self.last_good and not p.suffix])
        self.last_good = final

    def _on_first(self, action: Callable, *arguments: Any) -> None:
        with self.team.agreed():
            if self.team.rank == 0:
                action(*arguments)

    def _append(self, folder: Path, stamp: str, vector: int, rows: Array) -> None:
        if len(rows):
            with (folder / f"rank-{self.team.rank}.bin").open("ab") as file:
                for step, row in enumerate(np.ascontiguousarray(rows, "<f8"), self.timeline.start):
                    file.write(row)
                    file.write(_checksum(stamp, vector, step, row))
                file.flush()
                os.fsync(file.fileno())

    def load(self, verify: Callable[[dict], None], warn: Callable[[str], None]) -> Snapshot | None:
        """The newest sound checkpoint. `verify` gets its fingerprint, and raises if foreign."""
        for path in [entry for entry in self._entries() if not entry.suffix]:
            try:
                with self.team.agreed():
                    manifest = _read_manifest(path)
                    verify(manifest["fingerprint"])
                    vectors = [self._read(path, manifest, k) for k in range(manifest["vectors"])]
            except _Damaged as damage:
                aside = path.with_suffix(".damaged")
                self._on_first(path.rename, aside)
                warn(
                    f"the checkpoint {path} is damaged ({damage}) and is now {aside.name}; "
                    "going on from the one before it, or else from the start"
                )
            else:
                self.last_good = path
                return Snapshot(manifest["notes"], _handing_over(vectors))
        return None

    def _read(self, folder: Path, manifest: dict[str, Any], vector: int) -> Array:
        own, writers = self.timeline.own, Slabs(self.timeline.steps, manifest["ranks"])
        rows = np.empty((self.timeline.count, manifest["width"]), "<f8")
        for rank in range(writers.ranks):
            written, name = writers.of(rank), f"rank-{rank}.bin"
            steps = range(max(own.start, written.start), min(own.stop, written.stop))
            if not steps:
                continue
            skipped = vector * writers.count(rank) + steps.start - written.start
            try:
                with (folder / name).open("rb") as file:
                    file.seek(skipped * (8 * manifest["width"] + 4))
                    for step in steps:
                        file.readinto(row := rows[step - own.start])
                        if file.read(4) != _checksum(manifest["stamp"], vector, step, row):
                            raise _Damaged(f"{name} fails its checksum")
            except OSError as error:
                raise _Damaged(f"{name}: {error.strerror}") from None
        return rows


def _handing_over(vectors: list[Array]) -> Iterator[Array]:
    """Keeps no reference to a vector that it has given, so that its memory can be freed."""
    while vectors:
        yield vectors.pop(0)


def _number(path: Path) -> int:
    return int(path.stem.removeprefix("checkpoint-"))


def _checksum(stamp: str, vector: int, step: int, row: Any) -> bytes:
    """It covers the row's place too, so a sound row from elsewhere fails."""
    return zlib.crc32(row, zlib.crc32(f"{stamp} {vector} {step}".encode())).to_bytes(4, "little")


def _manifest_checksum(manifest: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(manifest, sort_keys=True).encode())


def _publish(partial: Path, final: Path, manifest: dict[str, Any]) -> None:
    path = partial / "manifest.json"
    path.write_text(json.dumps(manifest | {"checksum": _manifest_checksum(manifest)}))
    flush(path)
    flush(partial)
    partial.rename(final)
    flush(final.parent)


def _read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = dict(json.loads((folder / "manifest.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        raise _Damaged("manifest.json is missing or unreadable") from None
    version = manifest.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{folder} has format version {version}, which needs a newer pint_mpi")
    if manifest.pop("checksum", None) != _manifest_checksum(manifest):
        raise _Damaged("manifest.json fails its checksum")
    return manifest


def _remove(folders: list[Path]) -> None:
    for folder in folders:
        doomed = folder.with_suffix(".partial")  # so that a kill leaves no half of a checkpoint
        if folder.exists():
            folder.rename(doomed)
        shutil.rmtree(doomed, ignore_errors=True)
