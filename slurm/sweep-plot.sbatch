#!/bin/bash -l
# The last job of sweep.sh. Its arguments go to benchmarks.scaling.
#SBATCH --job-name=pint_mpi-plot
#SBATCH --ntasks=1
#SBATCH --time=0:05:00
set -euo pipefail

# SLURM runs a copy of this script, and may export nothing to it, so ask where it came from.
if [[ -z ${PINT_SLURM:-} ]]; then
    script=$(squeue --noheader "--jobs=$SLURM_JOB_ID" --format=%o) || true
    PINT_SLURM=$(cd "$SLURM_SUBMIT_DIR" && realpath -m -- "${script%%.sbatch*}/..")
    [[ -f $PINT_SLURM/job.sh ]] || PINT_SLURM=$SLURM_SUBMIT_DIR/slurm
fi
# shellcheck source=slurm/job.sh
source "$PINT_SLURM/job.sh"

cd "$PINT_SLURM/.."
"$PINT_PYTHON" -m benchmarks.scaling "$@"
