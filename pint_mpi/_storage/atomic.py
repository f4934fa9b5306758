"""Files that appear whole or not at all."""

import io
import os
import platform
import re
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._errors import InputError, WriteError

_MACHINE = f"{zlib.crc32(platform.node().encode()):08x}"
ABANDONED_AFTER = 3600  # seconds without a write

Publish = Callable[[Path, Path], object]  # moves a finished temporary file to its name


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse now what `replacing` could not write later."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it exists and is not a regular file")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or replace it with --force")
        probe = _temporary(path.resolve())
        probe.touch(exist_ok=False)
        probe.unlink()
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None


@contextmanager
def replacing(path: Path, publish: Publish = os.replace) -> Iterator[Path]:
    """Give a temporary name to write to, which becomes `path` once the block has succeeded."""
    final = Path(os.path.realpath(path))
    temporary = _temporary(final)
    try:
        _remove_leftovers(final)
        yield temporary
        flush(temporary)
        publish(temporary, final)
        flush(final.parent)
    except WriteError:
        raise
    except OSError as error:
        kept = "; the earlier file is untouched" if os.path.isfile(final) else ""
        raise WriteError(f"could not write {path}: {error.strerror or error}{kept}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def flush(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        if not path.is_dir():  # some folders cannot be read, and some file systems flush none
            raise


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.name}.{_MACHINE}-{os.getpid()}-{os.urandom(4).hex()}.partial")


def _remove_leftovers(path: Path) -> None:
    """Those of killed runs, and never the file that another job is writing."""
    pattern = re.compile(
        rf"\.{re.escape(path.name)}\.(?:(\w+)-(\d{{1,9}})-)?[0-9a-f]{{8}}\.partial"
    )
    with suppress(OSError):
        for other in path.parent.iterdir():
            name = pattern.fullmatch(other.name)
            if not name:
                continue
            if name[1] == _MACHINE:
                abandoned = not _running(int(name[2]))
            else:
                abandoned = time.time() - other.stat().st_mtime > ABANDONED_AFTER
            if abandoned:
                other.unlink()


def _running(process: int) -> bool:
    try:
        os.kill(process, 0)  # sends nothing
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


class _Forgiving(io.FileIO):
    """Keeps a failed write from HDF5, which may crash on closing a file that it cannot flush."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        try:
            while remaining and not self.failure:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0


def open_shared(path: str | Path, flags: int) -> int:
    """Open a file that other machines write parts of.

    Without O_DSYNC, NFS rounds a write up to a cached page, and so undoes what others put there.
    """
    return os.open(path, flags | os.O_DSYNC)


@contextmanager
def writing_hdf5(path: Path, is_new: bool) -> Iterator[Any]:
    """A new HDF5 file, or a shared one to add to. It takes no lock, which some mounts refuse."""
    import h5py

    with _Forgiving(path, "x+") if is_new else _Forgiving(path, "r+", opener=open_shared) as raw:
        try:
            with h5py.File(raw, "w" if is_new else "r+") as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure


@contextmanager
def new_hdf5(path: Path) -> Iterator[Any]:
    """An HDF5 file that replaces `path` at the end."""
    with replacing(path) as temporary, writing_hdf5(temporary, is_new=True) as file:
        yield file
