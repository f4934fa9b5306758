"""A solve's result, spread over the ranks or whole."""

import json
import os
from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from .._storage.atomic import Publish, check_writable, new_hdf5
from .._storage.results import GEOMETRY, LIMITS, STEPPED, TIMED, open_result, write_result
from .._types import Array
from .summary import Record, Summary, peak_memory

if TYPE_CHECKING:
    from .._parallel.team import Team


@dataclass(eq=False, repr=False, kw_only=True)
class Solution:
    """This rank's rows of the result, or all of them once gathered or loaded.

    `state`, `adjoint`, `target` and any sensors' `readings` have a row for each entry of `time`,
    and `control` one for each entry of `control_time`. Rank 0 holds the row for t = 0.
    """

    time: Array
    state: Array
    adjoint: Array
    target: Array
    control_time: Array
    control: Array
    summary: Summary
    readings: Array | None = None
    lower: Array | None = None
    upper: Array | None = None
    _geometry: dict[str, Array] = field(default_factory=dict)
    _limits: dict[str, Array] = field(default_factory=dict)
    _problem: dict[str, Any] = field(default_factory=dict)
    _team: "Team | None" = None  # None if every row is here

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Solution: converged={summary.converged}, iterations={summary.iterations}, "
            f"objective={summary.objective}, {len(self.time)} of {summary.steps + 1} times here>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """A communicator cannot be pickled, and a single rank's solution needs none."""
        return vars(self) | ({"_team": None} if self._team and self._team.size == 1 else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_limits": {}} | state)

    def _is_steady(self, limit: str) -> bool:
        return limit.startswith("state") and self._limits[limit].ndim < self.state.ndim

    def _series(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        """Each distributed array's whole shape, and its rows in pieces, which arrive on rank 0."""
        arrays = {name: getattr(self, name) for name in (*TIMED, *STEPPED)}
        arrays |= {name: rows for name, rows in self._limits.items() if not self._is_steady(name)}
        series = {}
        for name, rows in arrays.items():
            if rows is not None:
                pieces: Any = [rows] if self._team is None else self._team.gather_in_pieces(rows)
                is_timed = name in TIMED or name.startswith("state")
                series[name] = (self.summary.steps + is_timed, *rows.shape[1:]), pieces
        return series

    def gather(self) -> "Solution | None":
        """Collective: the whole solution on rank 0, which needs room for it; None elsewhere."""
        if self._team is None:
            return self
        series, first = self._series(), self._team.rank == 0
        with self._team.agreed():
            whole: Any = {name: np.empty(shape) for name, (shape, _) in series.items() if first}
        for name, (_, pieces) in series.items():
            row = 0
            for piece in pieces:
                whole[name][row : row + len(piece)] = piece
                row += len(piece)
        limits = {name: whole.pop(name, rows) for name, rows in self._limits.items()}
        return replace(self, **whole, _limits=limits, _team=None) if first else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Collective: write one HDF5 file, which replaces any earlier one only once it is whole."""
        self._save(Path(path), os.replace)

    def _save(self, path: Path, publish: Publish) -> None:
        team, series = self._team, self._series()
        if team is None:
            self._write(path, series, publish)
            return
        failure = None
        try:
            if team.rank == 0:
                self._write(path, series, publish)
        except Exception as error:
            failure = error
        for _, pieces in series.values():  # the others send here; after a failure, rank 0 listens
            deque(pieces, maxlen=0)
        with team.agreed():
            if failure:
                raise failure
        self.summary = team.share(self.summary)

    def _write(
        self, path: Path, series: dict[str, tuple[tuple[int, ...], Any]], publish: Publish
    ) -> None:
        start = perf_counter()
        check_writable(path, overwrite=True)
        whole = self._geometry | {"residuals": np.array(self.summary.residuals, float)}
        whole |= {name: rows for name, rows in self._limits.items() if self._is_steady(name)}
        if self.lower is not None and self.upper is not None:
            whole |= {"lower": self.lower, "upper": self.upper}

        def summary() -> Summary:
            if self._team is not None:  # the writing is a part of this run
                seconds, spent = self.summary.seconds, perf_counter() - start
                total = seconds.total - seconds.output + spent
                peak = max(self.summary.peak_memory_bytes, peak_memory())
                seconds = Record(seconds, output=spent, total=total)
                self.summary = Summary(self.summary, seconds=seconds, peak_memory_bytes=peak)
            return self.summary

        with new_hdf5(path, publish) as file:
            write_result(file, series, whole, self._problem, summary)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Solution":
        """Read a whole result file. This needs no MPI."""
        with open_result(Path(path)) as file:
            names = (*TIMED, *STEPPED, "lower", "upper")
            summary = json.loads(file.attrs["summary"])
            return cls(
                **{name: file[name][:] for name in names if name in file},
                summary=Summary(summary, seconds=Record(summary["seconds"])),
                _geometry={name: file[name][:] for name in GEOMETRY if name in file},
                _limits={name: file[name][:] for name in LIMITS if name in file},
                _problem=json.loads(file.attrs["problem"]),
            )
