"""Where work goes when the place that was meant for it is taken, full or gone."""

import os
import resource
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from math import inf
from pathlib import Path


def room(folder: Path) -> float:
    """The size of the largest file that would fit there, as far as the system tells."""
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    largest = inf if limit == resource.RLIM_INFINITY else limit
    with suppress(OSError):
        disk = shutil.disk_usage(folder)
        if disk.total:  # some mounts report no sizes
            return min(largest, disk.free)
    return largest


def spare_folders(*near: Path) -> list[Path]:
    """The folders that hold the paths in `near`, then the working, home and temporary ones."""
    finders: list[Callable[[], Path | str]] = [path.parent.resolve for path in near]
    folders = []
    for find in (*finders, Path.cwd, Path.home, tempfile.gettempdir):
        with suppress(OSError, RuntimeError):
            folder = Path(find()).resolve()
            if folder.is_dir() and folder not in folders:
                folders.append(folder)
    return folders


def numbered(path: Path) -> Iterator[Path]:
    """result.h5, result-2.h5, result-3.h5, …"""
    yield path
    for number in count(2):
        yield path.with_stem(f"{path.stem}-{number}")


class FreeName:
    """Gives a finished file the first free name of `numbered`, and keeps that in `taken`."""

    taken: Path | None = None

    def __call__(self, temporary: Path, wanted: Path) -> None:
        for name in numbered(wanted):
            with suppress(FileExistsError):
                _claim(temporary, name)
                self.taken = name
                return


def _claim(temporary: Path, name: Path) -> None:
    """Of several processes that try one name at once, all but one get `FileExistsError`."""
    try:
        os.link(temporary, name)
    except FileExistsError:
        raise
    except OSError:  # a file system without hard links: reserve the name, then fill it
        name.touch(exist_ok=False)
        try:
            temporary.replace(name)
        except OSError:
            name.unlink()
            raise
