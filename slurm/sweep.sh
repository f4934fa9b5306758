#!/usr/bin/env bash
# A scaling sweep: one job for each rank count, then one that writes FOLDER/KIND.csv and KIND.png.
#
#     slurm/sweep.sh strong FOLDER STEPS "1 2 4 8 16" [PROBLEM.toml] [solver options]
#     slurm/sweep.sh weak   FOLDER STEPS "1 2 4 8 16" [PROBLEM.toml] [solver options]
#
# STEPS is the number of time steps in all if strong, and on one rank if weak. Among the options,
#
#     --space-ranks P_x        gives each job the greatest common divisor of P_x and its ranks
#     --grow time|space|both   says what a weak sweep grows; space needs --cells for one rank, with
#                              an entry an axis, such as --cells 32,32,32
#
# sbatch reads other settings from the environment, such as SBATCH_TIMELIMIT=30. It prints the last
# job's number.
set -euo pipefail

refuse() {
    echo "$1" >&2
    exit 2
}

gcd() {
    if (($2)); then gcd "$2" $(($1 % $2)); else echo "$1"; fi
}

# The solver's options for $1 times the size, as in benchmarks.scaling.
grown() {
    if [[ $grow == time ]]; then
        echo "--steps $((steps * $1))${cells:+ --cells $cells}"
        return
    fi
    awk -v "ranks=$1" -v "steps=$steps" -v "cells=$cells" -v "grow=$grow" 'BEGIN {
        axes = split(cells, count, ",")
        factor = ranks ^ (1 / (axes + (grow == "both")))
        printf "--steps %d --cells ", (grow == "both" ? steps * factor + 0.5 : steps)
        for (k = 1; k <= axes; k++) printf "%d%s", count[k] * factor + 0.5, (k < axes ? "," : "\n")
    }'
}

if (($# < 4)) || [[ ! $1 =~ ^(strong|weak)$ || ! "$3 $4" =~ ^[1-9][0-9]*(\ +[1-9][0-9]*)+$ ]]; then
    refuse "usage: $0 strong|weak FOLDER STEPS \"RANKS…\" [PROBLEM.toml] [solver options]"
fi
here=$(dirname "$(realpath "$0")")
kind=$1 folder=$(realpath -m -- "$2") steps=$3
read -ra counts <<<"$4"
shift 4

options=() space_ranks="" grow=time cells=""
while (($#)); do
    case $1 in
    --space-ranks=* | --grow=* | --cells=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
    esac
    case $1 in
    --space-ranks) space_ranks=${2:-missing} ;;
    --grow) grow=${2:-missing} ;;
    --cells) cells=${2:-missing} ;;
    *)
        options+=("$1")
        shift
        continue
        ;;
    esac
    shift 2 || refuse "$1 needs a value"
done
cells=${cells// /}
[[ $space_ranks =~ ^(auto|[1-9][0-9]*)?$ ]] || refuse "--space-ranks must be auto or a count"
[[ $grow =~ ^(time|space|both)$ ]] || refuse "--grow must be time, space or both"
[[ $cells =~ ^([0-9]+(,[0-9]+)*)?$ ]] || refuse "--cells must be counts, such as 32,32"
if [[ $grow != time && ! $cells =~ , ]]; then
    # One entry could stand for any number of axes, and the problem is not read here.
    refuse "--grow $grow needs a grid of 2 or 3 axes and --cells for each, such as --cells 32,32"
fi

summaries=() jobs=""
for ranks in "${counts[@]}"; do
    summaries+=("$folder/$kind-$ranks.json")
    if [[ -e ${summaries[-1]} ]]; then
        refuse "${summaries[-1]} exists; name another folder"
    fi
done
mkdir -p "$folder"
for ranks in "${counts[@]}"; do
    size=1
    if [[ $kind == weak ]]; then size=$ranks; fi
    read -ra point <<<"$(grown "$size")"
    case $space_ranks in
    auto) point+=(--space-ranks auto) ;;
    ?*) point+=(--space-ranks "$(gcd "$space_ranks" "$ranks")") ;;
    esac
    job=$("$here/submit.sh" --parsable "--ntasks=$ranks" "$here/sweep-point.sbatch" \
        "$folder/$kind-$ranks.json" ${options[@]+"${options[@]}"} "${point[@]}")
    jobs+=":${job%%;*}"
done
"$here/submit.sh" --parsable "--dependency=afterany$jobs" "$here/sweep-plot.sbatch" \
    "$kind" --grow "$grow" --output "$folder" --gather "${summaries[@]}"
