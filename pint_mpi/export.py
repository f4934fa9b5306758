"""`python -m pint_mpi.export RESULT.h5 --output SERIES.xdmf`, or `--output SCHEDULE.csv`"""

import sys
from pathlib import Path

import numpy as np

from ._cli.common import Parser, check_output, reporting_errors, say
from ._errors import InputError
from ._storage.results import open_result
from ._storage.schedule import header, write_schedule
from ._views.result import Result
from ._views.xdmf import data_path, write_series

__all__ = ["main"]


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    return reporting_errors(lambda: _export(argv))


def _export(argv: list[str] | None) -> None:
    parser = Parser("export", "Write a result's fields for ParaView, or its devices' schedule.")
    parser.add_argument("result", type=Path, metavar="RESULT.h5")
    parser.add_argument(
        "--output",
        type=Path,
        help="SERIES.xdmf, with data in SERIES.xdmf.h5, or SCHEDULE.csv; by default RESULT.xdmf",
    )
    arguments = parser.parse_args(argv)
    with open_result(arguments.result) as file:
        result = Result(file)
        output = arguments.output or arguments.result.with_suffix(".xdmf")
        if output.suffix.lower() not in (".xdmf", ".xmf", ".csv"):
            raise InputError(f"the output {output} must end in .xdmf, .xmf or .csv")
        check_output(output, arguments.result)
        if output.suffix.lower() == ".csv":
            _export_schedule(result, output)
        else:
            check_output(data_path(output), arguments.result)
            write_series(result, output)
    if not result.summary["converged"]:
        cause = result.summary["failure"]
        say("warning", f"{output} comes from a run that did not converge: {cause}")


def _export_schedule(result: Result, output: Path) -> None:
    columns = []
    if result.actuators:
        columns.append(result.file["control"][:])
    if result.sensors:
        columns.append(result.file["readings"][1:])
    if not columns:
        raise InputError(
            "a schedule lists actuators and sensors, and this result has neither; "
            "its control is a field, which --output SERIES.xdmf writes"
        )
    headings = header(result.actuators, result.sensors)
    write_schedule(output, headings, result.time, np.hstack(columns))


if __name__ == "__main__":
    sys.exit(main())
