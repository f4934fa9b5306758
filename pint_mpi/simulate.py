"""`mpirun -n 64 python -m pint_mpi.simulate PROBLEM.toml [--control FILE] [options]`"""

import sys

from ._cli.start import start

__all__ = ["main"]


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    return start(_import_job, argv)


def _import_job() -> type:
    from ._cli.simulation import SimulationJob

    return SimulationJob


if __name__ == "__main__":
    sys.exit(main())
