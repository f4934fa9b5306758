"""The control that a simulation is given, as rows for this rank's steps."""

import os
import re
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._optimality.data import time_blocks
from .._optimality.model import Model
from .._optimality.system import OptimalitySystem
from .._parallel.team import MPI
from .._parallel.timeline import Timeline
from .._problem.checks import blaming, named
from .._problem.dense import dense
from .._problem.fields import Field, is_formula
from .._problem.midpoints import StepSampler
from .._storage.sharing import read_together
from .._types import Array
from .schedules import Schedule, of_solution, own_columns, read_control, step_ends
from .solution import Solution

_EXTENSION = re.compile(r"\.(?![eE]\d+$)[A-Za-z]\w*$")  # with which no expression ends


def given_control(control: Any, system: OptimalitySystem) -> Array:
    """Collective. A distributed control has a column an unknown, and is zero outside its region."""
    model, timeline, team = system.model, system.timeline, system.timeline.team
    is_path = isinstance(control, os.PathLike) or (
        isinstance(control, str) and _EXTENSION.search(control)
    )
    is_recorded = is_path or isinstance(control, Solution)
    schedule = read_together(
        team, lambda: read_control(Path(control), model) if is_path else _in_memory(control, model)
    )
    counts = team.comm.allgather(schedule.rows.shape[0] if schedule else 0)
    absent = team.comm.allgather(control is None)
    if set(counts) == {1} and team.size != model.steps and not is_recorded:
        schedule = None  # a steady field, as one row
    elif any(counts):
        schedule = _within_reach(schedule, counts, model, timeline)
    elif any(absent) and not all(absent):
        raise InputError("control: it is None on some ranks only; give every rank the field")
    with team.agreed():
        if schedule:
            with blaming(str(control) if is_path else "control"):
                rows = schedule.means(step_ends(model)[timeline.start : timeline.stop + 1])
        else:
            rows = _sampled(0.0 if control is None else control, model, timeline.own)
    if model.control.devices is None:
        _confine(rows, model, timeline)
    return rows


def _in_memory(control: Any, model: Model) -> Schedule | None:
    """A solution, or an array that has rows. None for any other field."""
    with blaming("control"):
        if isinstance(control, Solution):
            rows, problem, geometry = control.control, control._problem, control._geometry
            return of_solution(rows, problem, control.summary, geometry, model)
        if isinstance(control, list | tuple) and not any(map(is_formula, control)):
            control = dense(control)
    shape, row = tuple(getattr(control, "shape", ())), model.control.points(model.space).shape
    forms = [row, (prod(row),), ()] if row == (1,) else [row, (prod(row),)]
    if not shape or shape[1:] not in forms:
        return None
    if hasattr(control, "tocsr"):
        control = control.tocsr()
    if shape[0] == model.steps + 1:
        return None
    return Schedule(step_ends(model), control, own_columns(model))


def _within_reach(
    schedule: Schedule | None, counts: list[int], model: Model, timeline: Timeline
) -> Schedule | None:
    """Collective: with the rows that this rank's steps overlap. `counts` are the ranks' rows.

    Every rank has them all, or they are divided among the ranks in order, as a solution's are.
    """
    team, holder = timeline.team, int(np.flatnonzero(counts)[0])
    outline = team.share(schedule and replace(schedule, rows=None), holder)
    total = len(outline.times) - 1
    if set(counts) == {total}:
        return schedule
    if sum(counts) == total:
        return _exchanged(schedule, outline, counts, model, timeline)
    found = counts[0] if len(set(counts)) == 1 else " + ".join(map(str, counts))
    raise InputError(
        f"control: it has {found} rows, but needs {total}, one a step: all of them on every rank, "
        "or on each rank its own. For other steps, give a whole Solution or its file"
    )


def _exchanged(
    schedule: Schedule | None,
    outline: Schedule,
    counts: list[int],
    model: Model,
    timeline: Timeline,
) -> Schedule:
    team, ends = timeline.team, step_ends(model)
    width, held = prod(model.control.points(model.space).shape), np.cumsum([0, *counts])
    slabs = map(timeline.slabs.of, range(team.size))
    needs = [outline.overlapping(ends[own.start : own.stop + 1]) for own in slabs]
    need, mine = needs[team.rank], held[team.rank : team.rank + 2]
    with team.agreed(), blaming("control"):
        rows = np.ascontiguousarray(dense(schedule.rows if schedule else []))
        received = np.empty((need.stop - need.start, width))
    starts, stops = np.clip([(each.start, each.stop) for each in needs], *mine).T - mine[0]
    arriving = held.clip(need.start, need.stop) - need.start
    row = MPI.DOUBLE.Create_contiguous(width).Commit()
    team.comm.Alltoallv(
        [rows, (stops - starts, starts), row], [received, (np.diff(arriving), arriving[:-1]), row]
    )
    row.Free()
    return replace(outline, rows=received, first=need.start)


def _sampled(field: Field, model: Model, steps: slice) -> Array:
    port = model.control
    where = model.space.free if port.devices is None else ()
    sampler = StepSampler(named(field, "control"), port.points(model.space), where)
    rows = np.empty((steps.stop - steps.start, port.size))
    for some, places in time_blocks(steps, model):
        rows[places] = sampler(some)
    return rows


def _confine(rows: Array, model: Model, timeline: Timeline) -> None:
    """Collective: set a distributed control to zero outside its region."""
    outside = np.flatnonzero(model.control.read.main_diagonal() == 0)
    if not len(outside):
        return
    peaks = np.maximum(rows.max(axis=0, initial=0), -rows.min(axis=0, initial=0))[outside]
    timeline.team.reduce_array(peaks, MPI.MAX)
    if peaks.any():
        model.space.points.warn(
            f"the control is not zero outside its region: its size reaches {peaks.max():.3g} at "
            f"{model.place(outside[peaks.argmax()])}. It acts only inside, and is 0 elsewhere in "
            "the result"
        )
        rows[:, outside] = 0
