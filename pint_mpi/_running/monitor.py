"""What happens between iterations: progress, checkpoints, and stopping in time."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import NoReturn

from .._errors import SolverWarning, Stopped, WriteError
from .._parallel.team import Team
from .._problem.options import Options
from .._signals import STOP_SIGNALS, note_signal, received
from .._storage.checkpoints import Checkpoints, Snapshot

Progress = Callable[[int, float, str], None]  # the iteration, its residual and any outer step

ASSUMED_WRITE_RATE = 100e6  # bytes a second, until a checkpoint has been timed


def warn(team: Team, message: str) -> None:
    """Collective: warn once, and if warnings are errors, raise on every rank."""
    with team.agreed():
        if team.rank == 0:
            warnings.warn(message, SolverWarning, stacklevel=4)


def limit_text(residual: float, options: Options, limit: str) -> str:
    """Why a solve ends at the option named `limit`."""
    doubt = ", but the error may be larger," if residual <= options.tolerance else ""
    return f"the residual is {residual:.2e}{doubt} at {limit} = {getattr(options, limit)}"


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


class Stages:
    """Is told how far the set-up has come. The command line listens; a program does not."""

    def setting_up(self, task: str) -> None:
        pass

    def solving(self, saves: bool) -> None:
        """From here on there is work to lose, and a stop `saves` it or not."""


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
        stages: Stages,
    ) -> None:
        self.team, self.options, self.started, self.progress = team, options, started, progress
        self.checkpoints, self.stages = checkpoints, stages
        self.warnings: list[str] = []
        self.resumed_from: int | None = None
        self.saved_at: int | None = None
        self.votes = [0.0, 0.0, 0.0, 0.0]
        self._start_clocks(0)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            warn(self.team, message)

    def resume(self) -> Snapshot | None:
        if self.checkpoints is None:
            return None
        snapshot = self.checkpoints.load(self.warn)
        if snapshot:
            self.resumed_from = self.saved_at = snapshot.notes["iteration"]
        return snapshot

    def begin(self, checkpoint_bytes: int) -> None:
        """Mark the end of the set-up."""
        self.stages.solving(saves=self.checkpoints is not None)
        self._start_clocks(checkpoint_bytes)

    def _start_clocks(self, checkpoint_bytes: int) -> None:
        self.iterating_since = self.last_tick = self.last_save = perf_counter()
        self.longest_iteration, self.save_seconds = 0.0, checkpoint_bytes / ASSUMED_WRITE_RATE

    def reduce(self, *values: float) -> list[float]:
        if self.checkpoints is None:
            return self.team.sum(*values)
        now, walltime = perf_counter(), self.options.walltime
        needed = 2 * (max(self.longest_iteration, now - self.last_tick) + self.save_seconds) + 1
        late = walltime is not None and now - self.started + needed >= walltime
        due = now - self.last_save >= self.options.checkpoint_interval
        sums = self.team.sum(*values, signal.SIGINT in received, bool(received), late, due)
        self.votes = sums[len(values) :]
        return sums[: len(values)]

    def show(self, iteration: int, residual: float, step: str) -> None:
        if self.progress:
            self.progress(iteration, residual, step)

    def tick(
        self,
        iteration: int,
        residual: float,
        snapshot: Callable[[], Snapshot],
        last: bool,
        step: str = "",
    ) -> None:
        """After an iteration. Raises `Stopped` once it has saved, unless this is the `last`."""
        self.show(iteration, residual, step)
        self.longest_iteration = max(self.longest_iteration, perf_counter() - self.last_tick)
        interrupted, signalled, late, due = self.votes
        if signalled and not last:
            self._stop("Ctrl-C" if interrupted else "a signal", iteration, snapshot)
        if late and not last:
            self._stop("the wall time", iteration, snapshot)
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

    def _stop(self, cause: str, iteration: int, snapshot: Callable[[], Snapshot]) -> NoReturn:
        assert self.checkpoints
        assert self.options.checkpoint
        stopped, folder = f"stopped by {cause} after iteration {iteration}", self.options.checkpoint
        try:
            self._save(iteration, snapshot)
        except WriteError as error:
            spare = self.checkpoints.save_elsewhere(
                lambda: _stamped(snapshot(), iteration), Path(folder)
            )
            if spare is None:
                raise
            self.warn(str(error))
            raise Stopped(
                f"{stopped}, with a checkpoint in {spare} instead; "
                "run it again with that as the checkpoint folder to go on"
            ) from None
        raise Stopped(f"{stopped}, with a checkpoint in {folder}; run it again to go on")

    def _save(self, iteration: int, snapshot: Callable[[], Snapshot]) -> None:
        if self.checkpoints is None:
            return
        start, vanished = perf_counter(), self.checkpoints.vanished()
        if iteration == self.saved_at and not vanished:
            return
        self.checkpoints.save(_stamped(snapshot(), iteration))
        self.saved_at, self.last_save = iteration, perf_counter()
        self.save_seconds = self.last_save - start
        if vanished:
            self.warn(
                f"the checkpoint folder {self.checkpoints.folder} vanished, and was made again"
            )


def _stamped(snapshot: Snapshot, iteration: int) -> Snapshot:
    return Snapshot(snapshot.notes | {"iteration": iteration}, snapshot.vectors)
