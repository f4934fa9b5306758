"""What happens between iterations: progress, checkpoints, and stopping in time."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from .._errors import SolverWarning, Stopped, WriteError
from .._parallel.team import Team
from .._problem.options import Options
from .._signals import STOP_SIGNALS, note_signal, received
from .._storage.checkpoints import Checkpoints, Snapshot
from .fingerprint import verify

Progress = Callable[[int, float], None]  # the iteration and its relative residual

ASSUMED_WRITE_RATE = 100e6  # bytes a second, until a checkpoint has been timed


def warn(team: Team, message: str) -> None:
    """Collective: warn once, and if warnings are errors, raise on every rank."""
    with team.agreed():
        if team.rank == 0:
            warnings.warn(message, SolverWarning, stacklevel=4)


@contextmanager
def catching_signals(wanted: bool) -> Iterator[None]:
    allowed = wanted and threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note_signal) for number in STOP_SIGNALS if allowed}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        received.clear()


class Monitor:
    """One solve's link to the outside. Every method is collective.

    Each rank's wish to save or to stop rides on the reductions that the iteration makes anyway.
    """

    def __init__(
        self,
        team: Team,
        options: Options,
        started: float,
        progress: Progress | None,
        checkpoints: Checkpoints | None,
        fingerprint: dict[str, Any],
    ) -> None:
        self.team, self.options, self.started, self.progress = team, options, started, progress
        self.checkpoints, self.fingerprint = checkpoints, fingerprint
        self.warnings: list[str] = []
        self.resumed_from: int | None = None
        self.saved_at: int | None = None
        self.votes = [0.0, 0.0, 0.0]
        self.begin(0)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        warn(self.team, message)

    def resume(self) -> Snapshot | None:
        if self.checkpoints is None:
            return None
        folder = self.checkpoints.folder
        snapshot = self.checkpoints.load(lambda f: verify(f, self.fingerprint, folder), self.warn)
        if snapshot:
            self.resumed_from = self.saved_at = snapshot.notes["iteration"]
        return snapshot

    def begin(self, checkpoint_bytes: int) -> None:
        """Mark the end of the set-up."""
        self.iterating_since = self.last_tick = self.last_save = perf_counter()
        self.longest_iteration, self.save_seconds = 0.0, checkpoint_bytes / ASSUMED_WRITE_RATE

    def reduce(self, *values: float) -> list[float]:
        if self.checkpoints is None:
            return self.team.sum(*values)
        now, walltime = perf_counter(), self.options.walltime
        needed = 2 * (max(self.longest_iteration, now - self.last_tick) + self.save_seconds) + 1
        late = walltime is not None and now - self.started + needed >= walltime
        due = now - self.last_save >= self.options.checkpoint_interval
        sums = self.team.sum(*values, bool(received), late, due)
        self.votes = sums[-3:]
        return sums[:-3]

    def tick(
        self, iteration: int, residual: float, snapshot: Callable[[], Snapshot], last: bool
    ) -> None:
        """After an iteration. Raises `Stopped` once it has saved, unless this is the `last`."""
        if self.progress:
            self.progress(iteration, residual)
        self.longest_iteration = max(self.longest_iteration, perf_counter() - self.last_tick)
        signalled, late, due = self.votes
        if (signalled or late) and not last:
            self._save(iteration, snapshot)
            raise Stopped(
                f"stopped by {'a signal' if signalled else 'the wall time'} after iteration "
                f"{iteration}, with a checkpoint in {self.options.checkpoint}; "
                "run it again to go on"
            )
        if due:
            self.save(iteration, snapshot)
        self.last_tick = perf_counter()

    def save(self, iteration: int, snapshot: Callable[[], Snapshot]) -> None:
        """A checkpoint that the solve can do without."""
        try:
            self._save(iteration, snapshot)
        except WriteError as error:
            self.last_save = perf_counter()
            self.warn(str(error))

    def _save(self, iteration: int, snapshot: Callable[[], Snapshot]) -> None:
        if self.checkpoints is None or iteration == self.saved_at:
            return
        start, (notes, vectors) = perf_counter(), snapshot()
        self.checkpoints.save(Snapshot(notes | {"iteration": iteration}, vectors), self.fingerprint)
        self.saved_at, self.last_save = iteration, perf_counter()
        self.save_seconds = self.last_save - start
