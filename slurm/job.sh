# shellcheck shell=bash
# What the batch scripts share.

# shellcheck source=slurm/site.sh
source "$PINT_SLURM/site.sh"
load_modules

# A step would inherit the job's --export=NONE, which keeps the modules from the ranks.
# --wait ends the step once a task has died, yet lets all tasks report status 75 together.
SRUN=(srun "--mpi=$PINT_MPI" --export=ALL --wait=30)
launch() { "${SRUN[@]}" "$@"; }

# shellcheck source=slurm/requeue.sh
source "$PINT_SLURM/requeue.sh"
