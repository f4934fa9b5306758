"""What keeps the user in touch with a job: notes during a long set-up, and Ctrl-C."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from time import monotonic

from .._running.monitor import Stages
from .._signals import catching_ctrl_c, received
from . import watcher


class Attendant(Stages):
    """A first Ctrl-C ends the job, unless its work can be saved first. A second one always does.

    The end is a `KeyboardInterrupt` on this rank alone. Only the rank that `speaks` says anything.
    """

    def __init__(self, speaks: bool) -> None:
        self.speaks, self.quiet = speaks, True
        self.saving = self.quitting = False
        self.interrupted_at: float | None = None
        self._pipe: int | None = None

    @contextmanager
    def attending(self, quiet: bool) -> Iterator[None]:
        self.quiet = quiet
        with ExitStack() as stack:
            if self.speaks:
                with suppress(OSError):  # where no process may be started, the job does without
                    stack.enter_context(self._watched())
            stack.enter_context(catching_ctrl_c(self._interrupt, self._pipe))
            if signal.SIGINT in received:  # while the libraries loaded
                signal.raise_signal(signal.SIGINT)
            yield

    @contextmanager
    def _watched(self) -> Iterator[None]:
        command = [sys.executable, "-I", "-S", watcher.__file__, str(os.getpid())]
        # The reading end stays open here too, so that writing cannot fail if the watcher is killed.
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        process = None
        try:
            # A session of its own keeps the terminal's Ctrl-C from it.
            process = subprocess.Popen(
                command, stdin=reader, stdout=subprocess.DEVNULL, start_new_session=True
            )
            self._pipe = writer
            yield
        finally:
            self._pipe = None
            os.close(writer)
            os.close(reader)
            if process:
                process.wait()

    def _tell(self, message: str) -> None:
        if self._pipe is not None:
            with suppress(OSError):
                os.write(self._pipe, f"<{message}>".encode())

    def doing(self, text: str) -> None:
        """What to say if it takes long; nothing, if the text is empty."""
        if not self.quiet:
            self._tell(f"doing {text}")

    def setting_up(self, task: str) -> None:
        self.doing(f"setting up: {task}")

    def solving(self, saves: bool) -> None:
        self.doing("solving")
        if saves:
            self.save_first()

    def save_first(self) -> None:
        self.saving = True
        self._tell("saving")

    def _interrupt(self, number: int, frame: object) -> None:
        now = monotonic()
        if self.interrupted_at is None:
            self.interrupted_at = now
            if self.saving:
                received.add(number)
                return
        elif now - self.interrupted_at <= watcher.SAME_PRESS:
            return
        self.quitting = True
        if self.speaks and self.saving:
            watcher.say("note: interrupted again; any earlier checkpoint or result is untouched")
        elif self.speaks and self._pipe is None:
            watcher.say(watcher.LOST)
        raise KeyboardInterrupt
