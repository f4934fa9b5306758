"""The CPU seconds that each rank spends outside MPI, however many ranks share a core.

    python -m benchmarks.busiest_rank RANKS COMMAND...

A preloaded library stops the process's CPU clock inside every waiting MPI call. The busiest rank's
seconds are a lower bound on the run's time with a core a rank and a free network, so one rank's
over them is an upper bound on the speed-up. They count from the start of the process, without
MPI_Init and MPI_Finalize. It needs `cc`, and Linux on x86-64 or AArch64, where every argument
passes as one word.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import mean

from .running import MPIRUN, TIMEOUT, output_of

CALLS = """Init Init_thread Finalize Barrier Bcast Reduce Allreduce Scan Exscan Gather Gatherv
Scatter Scatterv Allgather Allgatherv Alltoall Alltoallv Alltoallw Reduce_scatter
Reduce_scatter_block Send Ssend Recv Sendrecv Sendrecv_replace Probe Mprobe Mrecv Wait Waitall
Waitany Waitsome Neighbor_alltoall Neighbor_alltoallv Neighbor_alltoallw Neighbor_allgather
Neighbor_allgatherv Comm_dup Comm_split Comm_split_type Comm_create Comm_free Cart_create Cart_sub
Dist_graph_create_adjacent Win_fence Win_free Win_allocate_shared Win_lock_all Win_unlock_all
File_open File_close File_write_at_all"""
WORDS = [f"a{k}" for k in range(13)]
SOURCE = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>
static double waited;
static long calls;
static double now(clockid_t clock) {
    struct timespec t;
    clock_gettime(clock, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}
static void *find(const char *name) {
    const char *libraries[] = {"libmpi.so.12", "libmpi.so.40", "libmpich.so.12"};
    void *found = dlsym(RTLD_NEXT, name), *library;
    for (int k = 0; k < 3 && !found; k++)
        if ((library = dlopen(libraries[k], RTLD_LAZY | RTLD_NOLOAD))) found = dlsym(library, name);
    return found;
}
#define WRAP(name) int MPI_##name(PARAMETERS) { \
    static int (*real)(PARAMETERS); \
    if (!real) real = find("PMPI_" #name); \
    double start = now(CLOCK_THREAD_CPUTIME_ID); \
    int status = real(ARGUMENTS); \
    waited += now(CLOCK_THREAD_CPUTIME_ID) - start, calls++; \
    return status; }
double busy_so_far(void) { return now(CLOCK_PROCESS_CPUTIME_ID) - waited; }
__attribute__((destructor)) static void report(void) {
    FILE *log = calls ? fopen(getenv("BUSY_LOG"), "a") : NULL;
    if (log) fprintf(log, "%d %f\n", (int)getpid(), busy_so_far()), fclose(log);
}
"""


def busy_seconds(
    ranks: int, command: list[str], timeout: float = TIMEOUT
) -> tuple[dict[int, float], str]:
    """Each rank's seconds, by its process id, and the command's standard output."""
    with tempfile.TemporaryDirectory() as folder:
        library, log = Path(folder, "busy.so"), Path(folder, "log")
        source = f"#define PARAMETERS {', '.join('long ' + word for word in WORDS)}\n"
        source += f"#define ARGUMENTS {', '.join(WORDS)}\n{SOURCE}"
        source += "".join(f"WRAP({name}) WRAP({name}_c)\n" for name in CALLS.split())
        build = ["cc", "-O1", "-shared", "-fPIC", "-x", "c", "-", "-o", str(library), "-ldl"]
        subprocess.run(build, input=source, text=True, check=True)
        launch = [MPIRUN, "-n", str(ranks), "env", f"LD_PRELOAD={library}", f"BUSY_LOG={log}"]
        if ranks > len(os.sched_getaffinity(0)):
            launch.append("MPIR_CVAR_ENABLE_HEAVY_YIELD=1")  # MPICH's waiting ranks then sleep
        output = output_of(launch + command, timeout)
        lines = log.read_text().splitlines() if log.exists() else []
    seconds = {int(process): float(busy) for process, busy in map(str.split, lines)}
    if len(seconds) != ranks:
        sys.exit(f"{len(seconds)} of {ranks} ranks reported; the command must use MPI")
    return seconds, output


if __name__ == "__main__":
    seconds, output = busy_seconds(int(sys.argv[1]), sys.argv[2:])
    print(output, end="", file=sys.stderr)
    print(json.dumps({"busiest": max(seconds.values()), "mean": mean(seconds.values())}))
