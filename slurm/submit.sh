#!/usr/bin/env bash
# sbatch with the account and partition of site.sh, from any folder:
#
#     slurm/submit.sh --nodes=4 --time=2:00:00 slurm/solve.sbatch problem.toml --output result.h5
set -euo pipefail

PINT_SLURM=$(dirname "$(realpath "$0")")
export PINT_SLURM
# shellcheck source=slurm/site.sh
source "$PINT_SLURM/site.sh"

# Where a site exports nothing to its jobs, or only a list, add this project's settings by name.
settings=$(compgen -e PINT_ | paste -sd ,)
exported=${SBATCH_EXPORT:-ALL}
case ${exported^^} in
    ALL | ALL,*) ;;
    NONE | NIL) export SBATCH_EXPORT=$settings ;;
    *) export SBATCH_EXPORT=$SBATCH_EXPORT,$settings ;;
esac

exec sbatch ${PINT_ACCOUNT:+"--account=$PINT_ACCOUNT"} ${PINT_PARTITION:+"--partition=$PINT_PARTITION"} "$@"
