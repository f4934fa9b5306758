"""A small process that speaks for a job while compiled code, or MPI, keeps Python from running.

It is run as a script, and imports nothing of the package. Its standard input is a pipe from the
job, and it ends when that closes. The pipe carries the byte 2 at each Ctrl-C, straight from the
signal handler in C, and messages in angle brackets:

    <doing TEXT>   say TEXT now and then; an empty one ends that
    <saving>       a Ctrl-C no longer loses the work
"""

import os
import re
import select
import signal
import sys
from contextlib import suppress
from math import inf
from time import monotonic

# All in seconds.
FIRST_NOTE, BETWEEN_NOTES = 5, 15
REMINDER = 3  # after a Ctrl-C that has not ended the job
SAME_PRESS = 0.1  # wrappers such as `timeout` deliver one Ctrl-C twice
LAST_CHANCE = 2  # after a second Ctrl-C, for the job to end by itself

LOST = "note: interrupted; nothing was saved"


def say(line: str) -> None:
    with suppress(OSError):
        os.write(2, f"{line}\n".encode())


class Watcher:
    def __init__(self, job: int) -> None:
        self.job, self.started = job, monotonic()
        self.task, self.saving = "", False
        self.interrupted_at: float | None = None
        self.note_at, self.remind_at, self.kill_at = self.started + FIRST_NOTE, inf, inf

    def watch(self) -> None:
        while True:
            wait = min(self.note_at, self.remind_at, self.kill_at) - monotonic()
            if not select.select([0], [], [], max(wait, 0))[0]:
                self.act()
                continue
            received = os.read(0, 2**16).decode("latin-1")
            if not received:
                return
            for message in re.findall("\x02|<[^>]*>", received):
                self.hear(message.strip("<>"))

    def hear(self, message: str) -> None:
        now = monotonic()
        if message == "saving":
            self.saving = True
        elif message.startswith("doing "):
            self.task = message.removeprefix("doing ")
            if self.task == "solving":  # the first iteration may be about to speak for itself
                self.note_at = max(self.note_at, now + FIRST_NOTE)
        elif self.interrupted_at is None:
            self.interrupted_at, self.remind_at = now, now + REMINDER
            if not self.saving:
                say(LOST)
        elif now - self.interrupted_at > SAME_PRESS:
            self.remind_at, self.kill_at = inf, min(self.kill_at, now + LAST_CHANCE)

    def act(self) -> None:
        now = monotonic()
        if now >= self.note_at:
            self.note_at = now + BETWEEN_NOTES
            if self.task and self.interrupted_at is None:
                say(f"{self.task} ({now - self.started:.0f} s so far)")
        if now >= self.remind_at:
            self.remind_at = inf
            task = "saving the work" if self.saving else "ending a long step"
            say(f"note: {task} first; press Ctrl-C again to quit at once")
        if now >= self.kill_at:
            self.kill_at = inf
            if os.getppid() == self.job:
                os.kill(self.job, signal.SIGKILL)


if __name__ == "__main__":
    Watcher(int(sys.argv[1])).watch()
