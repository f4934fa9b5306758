#!/bin/bash -l
# As solve.sbatch, in the image PINT_IMAGE that docker/pint_mpi.def builds. The image holds MPICH, so
# PINT_MPI must be pmi2. The problem and the output must lie below the folder that you submit from.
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

# Apptainer hands the host's variables to the image, whose Python and MPI must stay its own. Its
# --cleanenv would drop those of srun too.
unset "${!PYTHON@}" "${!MPI4PY_@}"
# Without root, each rank has a user namespace, which hides the others' memory and /proc.
export MPIR_CVAR_CH4_CMA_ENABLE=0 UCX_POSIX_USE_PROC_LINK=n

solve_until_done apptainer exec --bind "$PWD" --pwd "$PWD" "$PINT_IMAGE" pint-mpi solve -- "$@"
