"""The result's way to the disk: room is checked before solving, and found elsewhere after it."""

import os
from math import prod
from pathlib import Path

from .._errors import InputError, WriteError
from .._optimality.model import Model
from .._parallel.team import Team
from .._planning.memory import size_text
from .._solver.solution import Solution
from .._storage.places import FreeName, room, spare_folders
from .common import say

HEADER_BYTES = 2**14


def result_bytes(model: Model) -> int:
    """About the size of the result file."""
    nodes = prod(model.space.points.shape)
    sensors, actuators = model.observation.devices, model.control.devices
    observed = nodes if sensors is None else 2 * sensors.shape[0]  # the target, and any readings
    controlled = nodes if actuators is None else actuators.shape[0]
    series = (model.steps + 1) * (2 * nodes + observed + 1) + model.steps * (controlled + 1)
    if model.bounds:
        series += 2 * controlled * (1 + model.steps * model.bounds.is_timed)
    for limit in model.limits.samplers.values() if model.limits else ():
        series += nodes * (model.steps + 1 if limit.steady is None else 1)
    return 8 * series + sum(values.nbytes for values in model.geometry.values()) + HEADER_BYTES


def lack_of_room(path: Path, size: int) -> str | None:
    """An earlier file's room does not count, since it stays until the new one is whole."""
    free = room(Path(os.path.realpath(path)).parent)
    if size <= free:
        return None
    return (
        f"cannot write {path}: the result needs about {size_text(size)} of disk space, and there "
        f"is room for {size_text(free)}. Free some, or name another --output"
    )


def save_result(
    solution: Solution, team: Team, path: Path, force: bool, size: int, near: list[Path]
) -> None:
    """Collective. If `path` fails, save beside `near` or elsewhere, and raise `WriteError`."""
    name = FreeName()
    try:
        solution._save(path, os.replace if force else name)
    except (InputError, OSError) as error:
        spare = _rescue(solution, team, path.name, size, [path, *near])
        fate = f"The result is in {spare} instead" if spare else "No other folder could take it"
        raise WriteError(f"{error}. {fate}") from None
    if name.taken and name.taken != path.resolve():
        say(
            "warning", f"{path} appeared during this run and is kept; the result is in {name.taken}"
        )


def _rescue(solution: Solution, team: Team, name: str, size: int, near: list[Path]) -> Path | None:
    folders = spare_folders(*near) if team.rank == 0 else []
    for folder in team.share([folder for folder in folders if room(folder) >= size]):
        free_name = FreeName()
        try:
            solution._save(folder / name, free_name)
        except (InputError, OSError):
            continue
        return team.share(free_name.taken)
    return None
