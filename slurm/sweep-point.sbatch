#!/bin/bash -l
# One point of sweep.sh: SUMMARY.json, then the solver's arguments.
#SBATCH --job-name=pint_mpi-point
#SBATCH --time=0:30:00
#SBATCH --exclusive
set -euo pipefail

# SLURM runs a copy of this script, and may export nothing to it, so ask where it came from.
if [[ -z ${PINT_SLURM:-} ]]; then
    script=$(squeue --noheader "--jobs=$SLURM_JOB_ID" --format=%o) || true
    PINT_SLURM=$(cd "$SLURM_SUBMIT_DIR" && realpath -m -- "${script%%.sbatch*}/..")
    [[ -f $PINT_SLURM/job.sh ]] || PINT_SLURM=$SLURM_SUBMIT_DIR/slurm
fi
# shellcheck source=slurm/job.sh
source "$PINT_SLURM/job.sh"

launch "$PINT_PYTHON" -m pint_mpi.solve --json "${@:2}" >"$1"
