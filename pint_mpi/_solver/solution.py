"""A solve's result, spread over the ranks or whole."""

import json
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._storage.atomic import Publish
from .._storage.results import GEOMETRY, LIMITS, STEPPED, TIMED, open_result
from .._types import Array
from .saving import Contents, save_alone, save_together, whole_shapes
from .summary import Record, Summary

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

    def _divided(self) -> dict[str, Array]:
        """This rank's rows of each array that is divided among the ranks."""
        arrays = {name: getattr(self, name) for name in (*TIMED, *STEPPED)}
        arrays |= {name: rows for name, rows in self._limits.items() if not self._is_steady(name)}
        return {name: np.asarray(rows) for name, rows in arrays.items() if rows is not None}

    def gather(self) -> "Solution | None":
        """Collective: the whole solution on rank 0, which needs room for it; None elsewhere."""
        if self._team is None:
            return self
        divided, first = self._divided(), self._team.rank == 0
        shapes = whole_shapes(divided, self._team)
        with self._team.agreed():
            whole: Any = {name: np.empty(shape) for name, shape in shapes.items() if first}
        for name, rows in divided.items():
            row = 0
            for piece in self._team.gather_in_pieces(rows):
                whole[name][row : row + len(piece)] = piece
                row += len(piece)
        limits = {name: whole.pop(name, rows) for name, rows in self._limits.items()}
        return replace(self, **whole, _limits=limits, _team=None) if first else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Collective: write one HDF5 file, which replaces any earlier one only once it is whole."""
        self._save(Path(path), os.replace)

    def _save(self, path: Path, publish: Publish) -> None:
        whole = self._geometry | {"residuals": np.array(self.summary.residuals, float)}
        whole |= {name: rows for name, rows in self._limits.items() if self._is_steady(name)}
        if self.lower is not None and self.upper is not None:
            whole |= {"lower": self.lower, "upper": self.upper}
        contents = Contents(self._divided(), whole, self._problem, self.summary)
        if self._team is None:
            save_alone(contents, path, publish)
        else:
            self.summary = save_together(contents, path, publish, self._team)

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
