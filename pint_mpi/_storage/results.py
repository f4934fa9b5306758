"""The result file. docs/files.md gives its layout."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array
from .atomic import writing_hdf5
from .hdf5 import open_hdf5

FORMAT_VERSION = 1
TIMED = ("time", "state", "adjoint", "target", "readings")  # N + 1 rows
STEPPED = ("control_time", "control")  # N rows
# Limits on the state have a row a time if they are not steady; these bounds have a row a step.
LIMITS = ("state_lower", "state_upper", "step_lower", "step_upper")
# Where the nodes and the devices are, and what they are called. Any of these may be absent.
GEOMETRY = (
    *("x", "y", "z", "coordinates", "elements"),
    *("observed", "observed_measure", "observed_facets", "sensor_names", "actuator_names"),
)


def lay_out(
    path: Path,
    shapes: Mapping[str, tuple[int, ...]],
    whole: Mapping[str, Array],
    problem: Mapping[str, Any],
) -> dict[str, int]:
    """Begin a file with room for datasets of those `shapes`, and return the offset of each."""
    import h5py

    unfilled = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    unfilled.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    unfilled.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with writing_hdf5(path, is_new=True) as file:
        for name, shape in shapes.items():
            file.create_dataset(name, shape, float, dcpl=unfilled)
        for name, values in whole.items():
            is_text = values.dtype.kind in "UO"
            file[name] = values.astype(h5py.string_dtype()) if is_text else values
        _attach_scales(file, has_actuators="actuators" in problem)
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["problem"] = to_json(problem)
        return {name: file[name].id.get_offset() for name in shapes}


def add_summary(path: Path, summary: Mapping[str, Any]) -> None:
    with writing_hdf5(path, is_new=False) as file:
        file.attrs["summary"] = to_json(summary)


def _attach_scales(file: Any, has_actuators: bool) -> None:
    nodes = [axis for axis in "xyz" if axis in file] or ["node"]
    observed = ["sensor"] if "readings" in file else nodes
    controlled = ["actuator"] if has_actuators else nodes
    axes = {
        "state": ["time", *nodes],
        "adjoint": ["time", *nodes],
        "target": ["time", *observed],
        "readings": ["time", *observed],
        "control": ["control_time", *controlled],
        "lower": controlled,
        "upper": controlled,
        "residuals": ["iteration"],
        "coordinates": ["node", "axis"],
        "elements": ["element", "corner"],
        "observed": nodes,
        "observed_measure": nodes,
        "observed_facets": ["facet", "facet_corner"],
        "sensor_names": ["sensor"],
        "actuator_names": ["actuator"],
        "step_lower": ["control_time", *controlled],
        "step_upper": ["control_time", *controlled],
    }
    for name in ("state_lower", "state_upper"):
        if name in file:
            axes[name] = axes["state"][-file[name].ndim :]
    for name in [name for name in axes if name in file]:
        for dimension, axis, length in zip(
            file[name].dims, axes[name], file[name].shape, strict=True
        ):
            if axis not in file:
                file[axis] = np.arange(length)
            if not file[axis].is_scale:
                file[axis].make_scale(axis)
            dimension.attach_scale(file[axis])


def to_json(value: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None))


@contextmanager
def open_result(path: Path) -> Iterator[Any]:
    """The HDF5 file, once it has proved to be a result that this version can read."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        file = open_hdf5(path)
    except OSError as error:
        raise InputError(f"{path}: cannot read it as HDF5: {error}") from None
    with file:
        version = file.attrs.get("format_version")
        if isinstance(version, np.integer) and version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}, which needs a newer pint_mpi")
        needed = {"time", "control_time", "state", "adjoint", "control", "target", "residuals"}
        needed |= {"format_version", "summary", "problem"}
        if missing := sorted(needed - {*file, *file.attrs}):
            raise InputError(f"{path} is not a result of pint_mpi: it has no {missing[0]}")
        yield file
