"""Checkpoints: a folder each, to which every rank writes its own rows. See docs/checkpoints.md."""

import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, WriteError
from .._parallel.slabs import Slabs
from .._parallel.team import Team
from .._parallel.timeline import Timeline
from .._types import Array
from .places import numbered, spare_folders
from .shelf import Damaged, Shelf, read_sealed, remove


class Snapshot(NamedTuple):
    """An iteration's state: `notes` for JSON, and vectors as time slabs."""

    notes: dict[str, Any]
    vectors: Iterable[Array]


def prepare_folder(folder: Path, team: Team) -> None:
    """Collective: make the folder, and refuse one that cannot take every rank's rows."""
    probe = folder / f".probe-{team.share(os.urandom(4).hex())}"
    with team.agreed():
        try:
            if team.rank == 0:
                folder.mkdir(parents=True, exist_ok=True)
                probe.touch()
        except OSError as error:
            raise InputError(f"cannot write checkpoints to {folder}: {error.strerror}") from None
    (seen,) = team.min(os.path.exists(probe))
    if team.rank == 0:
        with suppress(OSError):
            probe.unlink()
    if not seen:
        raise InputError(f"the checkpoint folder {folder} must be one that every rank can see")


class Checkpoints:
    """One problem's checkpoints in a folder that all ranks see. Every method is collective."""

    def __init__(self, shelf: Shelf, timeline: Timeline) -> None:
        self.shelf, self.timeline, self.team = shelf, timeline, timeline.team
        self.folder = shelf.folder
        self.last_good: Path | None = None

    def vanished(self) -> bool:
        return not self.team.on_first(os.path.lexists, self.folder)

    def save(self, snapshot: Snapshot) -> None:
        """Add a checkpoint, and keep only it and the one before."""
        partial, stamp = None, self.team.share(os.urandom(8).hex())
        try:
            partial = self.team.on_first(self.shelf.begin)
            widths: list[int] = []
            for rows in snapshot.vectors:
                with self.team.agreed():
                    self._append(partial, stamp, len(widths), rows)
                widths.append(rows.shape[1])
            manifest = {
                "stamp": stamp,
                "ranks": self.team.size,
                "widths": widths,
                "notes": snapshot.notes,
            }
            self.last_good = self.team.on_first(
                self.shelf.publish, partial, manifest, self.last_good
            )
        except OSError as error:
            if partial:
                self.team.on_first(remove, partial)
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise WriteError(
                f"could not write a checkpoint to {self.folder}: {cause}; "
                "any earlier one is untouched"
            ) from None

    def save_elsewhere(self, snapshot: Callable[[], Snapshot], root: Path) -> Path | None:
        """Save to a new stand-in for `root`, which is or holds this folder. None if none serves."""
        for place in self.team.on_first(spare_folders, root):
            with suppress(OSError):
                spare = self.team.on_first(
                    _new_folder, place / f"{root.name or 'checkpoint'}-rescued"
                )
                folder = spare / self.folder.relative_to(root)
                shelf = Shelf(folder, self.shelf.fingerprint, self.shelf.verify)
                try:
                    Checkpoints(shelf, self.timeline).save(snapshot())
                    return spare
                except WriteError:
                    self.team.on_first(folder.rmdir)
                    self.team.on_first(spare.rmdir)
        return None

    def _append(self, folder: Path, stamp: str, vector: int, rows: Array) -> None:
        if len(rows):
            with (folder / f"rank-{self.team.rank}.bin").open("ab") as file:
                for step, row in enumerate(np.ascontiguousarray(rows, "<f8"), self.timeline.start):
                    file.write(row)
                    file.write(_checksum(stamp, vector, step, row))
                file.flush()
                os.fsync(file.fileno())

    def load(self, warn: Callable[[str], None]) -> Snapshot | None:
        """This problem's newest sound checkpoint."""
        try:
            candidates = self.team.on_first(self.shelf.candidates)
        except OSError as error:
            warn(f"could not look for a checkpoint in {self.folder}: {error.strerror}")
            return None
        for path in candidates:
            try:
                with self.team.agreed():
                    manifest = read_sealed(path / "manifest.json")
                    self.shelf.verify(manifest["fingerprint"])
                    if "widths" not in manifest:  # format 1 had one for all
                        manifest["widths"] = [manifest["width"]] * manifest["vectors"]
                    vectors = [
                        self._read(path, manifest, k) for k in range(len(manifest["widths"]))
                    ]
            except Damaged as damage:
                fate = self.team.on_first(self.shelf.set_aside, path)
                warn(
                    f"the checkpoint {path} is damaged ({damage}) and {fate}; "
                    "going on from the one before it, or else from the start"
                )
            else:
                self.last_good = path
                return Snapshot(manifest["notes"], _handing_over(vectors))
        return None

    def _read(self, folder: Path, manifest: dict[str, Any], vector: int) -> Array:
        own, writers = self.timeline.own, Slabs(self.timeline.steps, manifest["ranks"])
        row_bytes = [8 * width + 4 for width in manifest["widths"]]
        rows = np.empty((self.timeline.count, manifest["widths"][vector]), "<f8")
        for rank in range(writers.ranks):
            written, name = writers.of(rank), f"rank-{rank}.bin"
            steps = range(max(own.start, written.start), min(own.stop, written.stop))
            if not steps:
                continue
            skipped = writers.count(rank) * sum(row_bytes[:vector])
            skipped += (steps.start - written.start) * row_bytes[vector]
            try:
                with (folder / name).open("rb") as file:
                    file.seek(skipped)
                    for step in steps:
                        row = rows[step - own.start]
                        file.readinto(row)
                        if file.read(4) != _checksum(manifest["stamp"], vector, step, row):
                            raise Damaged(f"{name} fails its checksum")
            except OSError as error:
                raise Damaged(f"{name}: {error.strerror}") from None
        return rows


def _handing_over(vectors: list[Array]) -> Iterator[Array]:
    """Keeps no reference to a vector that it has given, so that its memory can be freed."""
    while vectors:
        yield vectors.pop(0)


def _new_folder(wanted: Path) -> Path:
    names = numbered(wanted)
    while True:
        folder = next(names)
        with suppress(FileExistsError):
            folder.mkdir()
            return folder


def _checksum(stamp: str, vector: int, step: int, row: Any) -> bytes:
    """It covers the row's place too, so a sound row from elsewhere fails."""
    return zlib.crc32(row, zlib.crc32(f"{stamp} {vector} {step}".encode())).to_bytes(4, "little")
