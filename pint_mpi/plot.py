"""`python -m pint_mpi.plot RESULT.h5 --output FIGURE.png`"""

import sys
from importlib.util import find_spec
from pathlib import Path

from ._cli.common import Parser, check_output, reporting_errors
from ._errors import InputError
from ._storage.atomic import replacing
from ._storage.results import open_result
from ._views.result import Result

__all__ = ["main"]


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    return reporting_errors(lambda: _plot(argv))


def _plot(argv: list[str] | None) -> None:
    parser = Parser("plot", "Draw a result: its fields at a few times, and its curves over time.")
    parser.add_argument("result", type=Path, metavar="RESULT.h5")
    parser.add_argument(
        "--output", type=Path, help="a .png, .pdf, .svg, .jpg or .eps; by default RESULT.png"
    )
    parser.add_argument("--times", type=float, nargs="+", help="by default, the horizon's quarters")
    parser.add_argument(
        "--slice",
        help="of a 3D result: x, y, z, or such as z=0.25; by default, where the target counts",
    )
    arguments = parser.parse_args(argv)
    if find_spec("matplotlib") is None:
        raise InputError("plotting needs Matplotlib: install the extra `plot`")
    from ._views.figure import draw

    with open_result(arguments.result) as file:
        output = arguments.output or arguments.result.with_suffix(".png")
        kind = output.suffix.lower()[1:]
        if kind not in ("png", "pdf", "svg", "jpg", "jpeg", "eps"):
            raise InputError(f"the output {output} must end in .png, .pdf, .svg, .jpg or .eps")
        check_output(output, arguments.result)
        figure = draw(Result(file), arguments.times, _cut(arguments.slice))
    with replacing(output) as temporary:
        figure.savefig(temporary, format=kind, dpi=110)


def _cut(text: str | None) -> tuple[int, float | None] | None:
    if text is None:
        return None
    axis, equals, position = text.partition("=")
    try:
        return ["x", "y", "z"].index(axis.strip()), float(position) if equals else None
    except ValueError:
        raise InputError(f"--slice must be x, y, z, or such as z=0.25, not {text!r}") from None


if __name__ == "__main__":
    sys.exit(main())
