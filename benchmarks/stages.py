"""The solver's command, noting each rank's traffic and its busy seconds at the end of each stage.

It runs under `busiest_rank`, with a folder and then the solver's arguments, and leaves a file
PROCESS.json there for each rank.
"""

import ctypes
import json
import os
import sys
from pathlib import Path
from typing import Any

from pint_mpi._cli.start import start

STAGES = ("start-up", "reading and assembling", "hierarchy", "iterations", "result")


def main(folder: str, *arguments: str) -> int:
    busy_so_far = ctypes.CDLL(None).busy_so_far
    busy_so_far.restype = ctypes.c_double
    record: dict[str, Any] = {"ends": {}}

    def end(stage: str) -> None:
        record["ends"][stage] = busy_so_far()

    def end_after(stage: str, owner: Any, name: str) -> None:
        function = getattr(owner, name)

        def call(*values: Any) -> Any:
            result = function(*values)
            end(stage)
            if stage == "hierarchy":
                end_after("iterations", result, "solve")
            return result

        setattr(owner, name, call)

    def import_job() -> type:
        from pint_mpi._cli.job import Job
        from pint_mpi._solver.solver import Solver

        compute = Solver._compute

        def compute_in_stages(solver: Solver, planner: Any, *rest: Any) -> Any:
            end("reading and assembling")
            record["traffic"] = solver._team.traffic
            end_after("hierarchy", planner, "build")
            return compute(solver, planner, *rest)

        Solver._compute = compute_in_stages  # type: ignore[assignment, method-assign]
        end("start-up")
        return Job

    status = start(import_job, [*arguments, "--json", "--quiet"])
    Path(folder, f"{os.getpid()}.json").write_text(json.dumps(record))
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
