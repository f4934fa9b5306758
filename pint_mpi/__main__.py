"""`pint-mpi solve|simulate|plot|export …`"""

import sys
from importlib import import_module

from ._cli.streams import surviving_lost_streams

_USAGE = "usage: pint-mpi solve|simulate|plot|export [options]; each takes --help"


def main() -> int:
    command, *argv = sys.argv[1:] or [""]
    if command == "--version":
        command, argv = "solve", [command]
    if command in ("solve", "simulate", "plot", "export"):
        return import_module(f"pint_mpi.{command}").main(argv)
    asked = command in ("-h", "--help")
    with surviving_lost_streams():
        print(_USAGE, file=sys.stdout if asked else sys.stderr)
    return 0 if asked else 2


if __name__ == "__main__":
    sys.exit(main())
