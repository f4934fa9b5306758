"""The result's way into its file: laid out, filled with rows, summed up, and given its name."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from .._storage.atomic import Publish, check_writable, replacing
from .._storage.results import add_summary, lay_out
from .._storage.rows import write_alone, write_together
from .._types import Array
from .summary import Record, Summary, peak_memory

if TYPE_CHECKING:
    from .._parallel.team import Team


@dataclass(frozen=True)
class Contents:
    """`rows` are this rank's of the datasets that are divided. The rest is alike on all ranks."""

    rows: Mapping[str, Array]
    whole: Mapping[str, Array]
    problem: Mapping[str, Any]
    summary: Summary


def whole_shapes(rows: Mapping[str, Array], team: "Team") -> dict[str, tuple[int, ...]]:
    """Collective."""
    counts = team.sum(*map(len, rows.values()))
    return {name: (int(n), *rows[name].shape[1:]) for name, n in zip(rows, counts, strict=True)}


def save_alone(contents: Contents, path: Path, publish: Publish) -> None:
    """This needs no MPI."""
    check_writable(path, overwrite=True)
    shapes = {name: rows.shape for name, rows in contents.rows.items()}
    with replacing(path, publish) as temporary:
        offsets = lay_out(temporary, shapes, contents.whole, contents.problem)
        write_alone(temporary, offsets, contents.rows)
        add_summary(temporary, contents.summary)


def save_together(contents: Contents, path: Path, publish: Publish, team: "Team") -> Summary:
    """Collective. The writing is a part of the run, so it returns a new summary."""
    start = perf_counter()
    shapes = whole_shapes(contents.rows, team)
    team.on_first(check_writable, path, True)
    try:
        with ExitStack() as stack:
            temporary = team.on_first(stack.enter_context, replacing(path, publish))
            offsets = team.on_first(lay_out, temporary, shapes, contents.whole, contents.problem)
            write_together(team, temporary, offsets, contents.rows)
            spent, peak = team.max(perf_counter() - start, peak_memory())
            summary = _with_output(contents.summary, spent, peak)
            team.on_first(add_summary, temporary, summary)
            team.on_first(stack.close)
    except OSError as error:  # every rank has one, and rank 0's tells of the earlier file
        raise team.share(error) from None
    return summary


def _with_output(summary: Summary, spent: float, peak: float) -> Summary:
    total = summary.seconds.total - summary.seconds.output + spent
    return Summary(
        summary,
        seconds=Record(summary.seconds, output=spent, total=total),
        peak_memory_bytes=max(summary.peak_memory_bytes, int(peak)),
    )
