"""The outer steps' state as a checkpoint, whose time slabs serve any number of ranks."""

from base64 import b64decode, b64encode
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from .._storage.checkpoints import Snapshot
from .._types import Array
from .corrections import Pace
from .outer import Course, Outer


def _vectors(outer: Outer) -> list[Array]:
    corrections = outer.corrections
    vectors = [outer.x] if outer.kept is None else [outer.x, outer.kept]
    if outer.course.stage != "done":
        vectors += [corrections.step, corrections.krylov.direction]
    return vectors


def _of_controls(outer: Outer) -> list[Array]:
    if outer.active is None or outer.course.stage == "done":
        return []
    return [outer.active.sides, *(outer.barrier.state if outer.barrier else ())]


def snapshot(outer: Outer) -> Snapshot:
    """Collective, and so is going through its vectors."""
    lines, vectors = outer.lines, _vectors(outer)

    def slabs() -> Iterator[Array]:
        for vector in vectors:
            yield lines.to_rows(vector[lines.own, 0])
            yield lines.to_rows(vector[lines.own, 1])
        for values in _of_controls(outer):
            yield lines.to_rows(lines.on_nodes(values).astype(float, copy=False))

    sensors = np.array([vector[: lines.sensors] for vector in vectors], "<f8")
    notes = {
        "course": asdict(outer.course),
        "pace": asdict(outer.corrections.pace),
        "under way": outer.corrections.is_under_way,
        "stalls": [outer.rule.least, outer.rule.stalls],
        "kept": outer.kept is not None,
        "barrier": outer.barrier and {"target": outer.barrier.target},
        "sensors": b64encode(sensors.tobytes()).decode(),
    }
    return Snapshot(notes, slabs())


def restore(outer: Outer, saved: Snapshot) -> None:
    """Collective."""
    lines, corrections = outer.lines, outer.corrections
    notes, slabs = saved.notes, iter(saved.vectors)
    outer.course = Course(**notes["course"])
    outer.rule.least, outer.rule.stalls = notes["stalls"]
    corrections.resume(Pace(**notes["pace"]), notes["under way"])
    if notes["kept"]:
        outer.kept = lines.fine.vector()
    if notes["barrier"]:
        outer.barrier = outer.new_barrier()
        outer.barrier.target = notes["barrier"]["target"]
    vectors = _vectors(outer)
    sensors = np.frombuffer(b64decode(notes["sensors"]), "<f8")
    for vector, rows in zip(
        vectors, sensors.reshape(len(vectors), *lines.gains.shape), strict=True
    ):
        vector[: lines.sensors] = rows
        vector[lines.own, 0, : lines.steps] = lines.to_lines(next(slabs))
        vector[lines.own, 1, : lines.steps] = lines.to_lines(next(slabs))
    for values in _of_controls(outer):
        values[:] = lines.to_lines(next(slabs))[lines.controls]
