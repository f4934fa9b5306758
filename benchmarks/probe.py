"""Measures, inside a job, what the summary leaves out: an iteration's time and its bare costs.

mpirun -n 2 python -m benchmarks.probe PROBLEM.toml
"""

import json
import sys
from collections.abc import Callable
from itertools import pairwise
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI

from pint_mpi import Problem, Solver, _kernels

# The fewest space-time arrays that an iteration must read or write: 11 for PCG with its two maps,
# and in the time layout 2 more for each of the three Fourier passes and the two shifted solves.
STREAMS = {"modes": 11, "time": 21}


def seconds(action: Callable[[], object]) -> float:
    """The median time, with all the ranks at work together."""
    times = []
    for _ in range(7):
        MPI.COMM_WORLD.Barrier()
        start = perf_counter()
        action()
        times.append(MPI.COMM_WORLD.allreduce(perf_counter() - start, MPI.MAX))
    return median(times)


def main(path: str) -> None:
    comm, solver, ticks = MPI.COMM_WORLD, Solver(Problem.from_file(path)), []
    solver._progress = lambda *_: ticks.append(perf_counter())
    summary = solver.solve().summary
    vectors = np.ones((4, summary.steps * summary.unknowns // comm.size**2 * comm.size))
    stream = seconds(lambda: _kernels.step(*vectors, 0.0)) / 6
    bare = {"memory": STREAMS[summary.layout] * stream, "fft": 0.0, "all-to-all": 0.0}
    if summary.layout == "time":
        method: Any = solver._methods[solver._planner]
        transform = method.layout.blocks[0].precondition.fourier.transform
        block = np.zeros((summary.steps // 2 + 1, 64), complex)  # which stays in the cache
        blocks, weights = round(2 * summary.unknowns / comm.size / 64), np.ones(summary.steps)
        bare["fft"] = seconds(
            lambda: [transform([], [block], weights, True, True) for _ in range(blocks)]
        )
        counts = [len(vectors[0]) // comm.size * (peer != comm.rank) for peer in range(comm.size)]
        bare["all-to-all"] = 6 * seconds(
            lambda: comm.Alltoallv([vectors[0], counts], [vectors[1], counts])
        )
    if comm.rank == 0:
        iteration = median(after - before for before, after in pairwise(ticks))
        print(json.dumps(summary | {"iteration": iteration, "bare": bare}))


if __name__ == "__main__":
    main(*sys.argv[1:])
