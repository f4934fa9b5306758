# shellcheck shell=bash
# A solve that outlasts its time limit: its checkpoint folder, its result's name, and its requeueing.

STOPPED=75        # the solver saved a checkpoint and stopped
STOPPED_EARLY=138 # SIGUSR1 came before Python could catch it
MOST_STALLS=3     # how often a job may requeue itself from the same checkpoint

# option_value NAME ARGUMENTS…   The last value that the arguments give to an option.
option_value() {
    local name=$1 value="" previous="" word
    for word in "${@:2}"; do
        if [[ $previous == "$name" ]]; then value=$word; fi
        if [[ $word == "$name="* ]]; then value=${word#*=}; fi
        previous=$word
    done
    printf %s "$value"
}

# A problem file, and the files that it names in quotes.
problem_contents() {
    local name
    cat <"$1"
    { grep -aoE "\"[^\"]+\"|'[^']+'" <"$1" || true; } | while IFS= read -r name; do
        name=${name:1:-1}
        if [[ $name != /* ]]; then name=$(dirname -- "$1")/$name; fi
        if [[ -f $name ]]; then cat <"$name"; fi
    done
}

# A short name for the solver's arguments and its input.
command_key() {
    local previous="" word
    {
        printf '%s\0' "${SLURM_CLUSTER_NAME:-}" "$@"
        for word in "$@"; do
            if [[ -f $word && $previous != --output ]]; then problem_contents "$word"; fi
            previous=$word
        done
    } | sha256sum | cut -c 1-16
}

# own_folder ARGUMENTS…   This job's checkpoint-KEY-JOB, taken over from an ended job of the same
# command if there is one. Only one job can win the rename, so no two jobs ever share a folder.
own_folder() {
    local own queued left owner
    for own in checkpoint-????????????????-"$SLURM_JOB_ID"; do
        if [[ -d $own ]] && ((${SLURM_RESTART_COUNT:-0})); then
            echo "$own"
            return
        fi
    done
    own=checkpoint-$(command_key "$@")-$SLURM_JOB_ID
    echo "$own"
    queued=$(squeue --all --array --noheader --user="$UID" --format=%A) || return 0
    for left in "${own%-*}"-*; do
        owner=${left#"${own%-*}"-}
        if [[ ! $owner =~ ^[0-9]+$ || ! -O $left ]] || grep -qx "$owner" <<<"$queued"; then continue; fi
        if mv -T -- "$left" "$own" 2>/dev/null; then
            echo "note: taking over the checkpoints of job $owner" >&2
            return
        fi
    done
}

# FILE.h5 if that is free, or else the first free one of FILE-2.h5, FILE-3.h5, …
free_name() {
    local name=$1 stem=$1 suffix="" number=1
    if [[ ${name##*/} == ?*.* ]]; then stem=${name%.*} suffix=.${name##*.}; fi
    while [[ -e $name || -L $name ]]; do
        number=$((number + 1))
        name=$stem-$number$suffix
    done
    printf %s "$name"
}

# SLURM's word on this job: T for its state, r for the reason.
job_fact() { squeue --noheader --states=all "--jobs=$SLURM_JOB_ID" "--format=%$1"; }

# The functions below share the variables of solve_until_done.
requeue() {
    local saved place stalls
    saved=$(find -H "$checkpoints" -name manifest.json -printf '%T@\n' 2>/dev/null | sort -n | tail -n 1) || true
    place="job $SLURM_JOB_ID stopped; last checkpoint: ${saved:-none}"
    { mkdir -p -- "$folder" && echo "$place" >>"$folder/stops"; } || true
    stalls=$(grep -cxF -- "$place" "$folder/stops") || true
    if ((stalls > MOST_STALLS)); then
        echo "error: not requeued after $stalls stops with no new checkpoint; raise --time" >&2
    elif ((restarts >= PINT_MAX_RESTARTS)); then
        echo "error: not requeued, as PINT_MAX_RESTARTS=$PINT_MAX_RESTARTS; submit it again to go on" >&2
    elif scontrol requeue "$SLURM_JOB_ID"; then
        requeued=1
    fi
}

# SLURM sends SIGTERM both at the time limit and on scancel, and may kill the job soon after.
on_sigterm() {
    trap '' TERM
    interrupted=1 terminated=1
    if [[ $(job_fact r) == TimeLimit ]]; then requeue; fi
}

on_sigusr1() {
    interrupted=1
    kill -USR1 "$step" 2>/dev/null || true
}

# solve_until_done COMMAND… -- ARGUMENTS…
solve_until_done() {
    local command=() restarts=${SLURM_RESTART_COUNT:-0} folder checkpoints wanted output step status
    local interrupted=1 terminated=0 requeued=0
    while [[ $1 != -- ]]; do
        command+=("$1")
        shift
    done
    shift
    folder=$(own_folder "$@")

    # The user's arguments follow ours, so that they win.
    set -- --checkpoint "$folder" --output "result-$SLURM_JOB_ID.h5" "$@"
    checkpoints=$(option_value --checkpoint "$@")
    wanted=$(option_value --output "$@")
    # A result that has appeared since the first start may be anyone's.
    if ((restarts)) && [[ -e $wanted && " $* " != *" --force "* ]]; then
        output=$(free_name "$wanted")
        echo "note: $wanted exists by now, so the result goes to $output" >&2
        set -- "$@" "--output=$output"
    fi

    # In the background, because bash runs no trap while it waits for a command in the foreground.
    trap on_sigterm TERM
    "${SRUN[@]}" "${command[@]}" "$@" &
    step=$!
    trap on_sigusr1 USR1
    while ((interrupted)); do
        interrupted=0 status=0
        wait "$step" || status=$?
    done

    if ((status == 0 && !requeued)); then
        rm -rf -- "$folder"
    elif ((status != 0 && !terminated)); then
        # The ranks may get SIGTERM before this shell does, so ask SLURM why they ended.
        trap '' TERM
        if [[ $(job_fact r) == TimeLimit ]]; then
            requeue
        elif ((status == STOPPED || status == STOPPED_EARLY)) && [[ $(job_fact T) == RUNNING ]]; then
            requeue
        fi
    fi
    return "$status"
}
