"""What the commands share: their exit statuses, their streams and the way they refuse."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from .._errors import InputError, WriteError
from .._storage.atomic import check_writable
from .streams import surviving_lost_streams

CONVERGED, FAILED, BAD_INPUT, NOT_CONVERGED, STOPPED, INTERRUPTED = 0, 1, 2, 3, 75, 130


class Parser(argparse.ArgumentParser):
    """Raises where argparse would print and exit, so that one rank can speak for all."""

    def __init__(self, command: str, description: str | None, add_help: bool = True) -> None:
        # An abbreviation would stop working as soon as a second option began the same way.
        super().__init__(
            f"pint-mpi {command}", description=description, add_help=add_help, allow_abbrev=False
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")


def say(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr, flush=True)


def with_safe_streams(command: Callable[[], int]) -> int:
    """Run a command to its end, even if nobody reads what it prints."""
    with surviving_lost_streams() as output:
        status = command()
        output.flush()
        if output.failure and not isinstance(output.failure, BrokenPipeError):
            say("error", f"could not write to standard output: {output.failure.strerror}")
            return status or FAILED
    return status


def reporting_errors(action: Callable[[], None]) -> int:
    """Run a serial command, and return its exit status."""

    def command() -> int:
        try:
            action()
        except (InputError, WriteError) as error:
            say("error", error)
            return BAD_INPUT if isinstance(error, InputError) else FAILED
        except KeyboardInterrupt:
            say("note", "interrupted")
            return INTERRUPTED
        return 0

    return with_safe_streams(command)


def check_output(output: Path, source: Path | None, overwrite: bool = True) -> None:
    """Refuse, before any work, an output that is the input or that cannot be written."""
    if source and source.exists() and output.exists() and source.samefile(output):
        raise InputError(f"the output {output} is the input file itself")
    check_writable(output, overwrite)
