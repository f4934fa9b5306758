"""The signals that ask for a checkpoint and a stop. A handler only takes note."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import current_thread, main_thread
from typing import Any

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGUSR2, signal.SIGTERM)

received: set[int] = set()


def note_signal(number: int, frame: object) -> None:
    received.add(number)


def catch_stop_signals() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, note_signal)


@contextmanager
def catching_ctrl_c(handler: Callable[[int, Any], None], pipe: int | None = None) -> Iterator[None]:
    """`pipe` gets each signal's number at once, even while compiled code holds up the handler.

    A process that was started to ignore Ctrl-C, as in a script's background, goes on ignoring it.
    """
    before = signal.getsignal(signal.SIGINT)
    if before in (signal.SIG_IGN, None) or current_thread() is not main_thread():
        yield
        return
    pipe_before = signal.set_wakeup_fd(-1 if pipe is None else pipe, warn_on_full_buffer=False)
    try:
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        signal.set_wakeup_fd(pipe_before)
        received.discard(signal.SIGINT)
