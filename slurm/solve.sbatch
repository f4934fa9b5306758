#!/bin/bash -l
# One solve that saves checkpoints and requeues itself until it has the answer. The arguments go to
# the solver. Submit it with submit.sh, or with plain sbatch.
#SBATCH --job-name=pint_mpi
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# SLURM runs a copy of this script, and may export nothing to it, so ask where it came from.
if [[ -z ${PINT_SLURM:-} ]]; then
    script=$(squeue --noheader "--jobs=$SLURM_JOB_ID" --format=%o) || true
    PINT_SLURM=$(cd "$SLURM_SUBMIT_DIR" && realpath -m -- "${script%%.sbatch*}/..")
    [[ -f $PINT_SLURM/job.sh ]] || PINT_SLURM=$SLURM_SUBMIT_DIR/slurm
fi
# shellcheck source=slurm/job.sh
source "$PINT_SLURM/job.sh"

solve_until_done "$PINT_PYTHON" -m pint_mpi.solve -- "$@"
