#!/usr/bin/env bash
# Build docker/Dockerfile and run its default command: with Docker if an engine answers, else with
# buildah, on a Debian base made from this machine's package sources. With buildah, also give each
# rank a user namespace, as rootless Apptainer does.
set -euo pipefail
cd "$(dirname "$0")/../.."

check() {  # the user's number, and the default command's output
    echo "$2"
    [[ $1 != 0 && $2 == Converged*"on 4 ranks"* ]]
    echo "the image solves the default problem as user $1"
}

if docker info >/dev/null 2>&1; then
    docker build --file docker/Dockerfile --tag pint_mpi .
    docker run --rm pint_mpi python -c "import meshio, skfem"
    check "$(docker run --rm pint_mpi id -u)" "$(timeout 600 docker run --rm --shm-size=1g pint_mpi)"
    exit
fi

# shellcheck source=tests/cluster/packages.sh
source tests/cluster/packages.sh
need_packages buildah mmdebstrap jq
D=$(mktemp -d)
chmod 755 "$D"
trap 'rm -rf "$D"' EXIT
export BUILDAH_ISOLATION=chroot
builder=(buildah --root "$D/storage" --runroot "$D/run" --storage-driver vfs)

# The base trusts what this machine trusts. Its pip takes wheels that were downloaded outside.
shopt -s nullglob
sources=(/etc/apt/sources.lis[t] /etc/apt/sources.list.d/debian.sources)
mmdebstrap --quiet --variant=minbase --include=ca-certificates \
    --customize-hook='sync-in /usr/local/share/ca-certificates /usr/local/share/ca-certificates' \
    --customize-hook='upload /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt' \
    bookworm "$D/base.tar" "${sources[@]}"
python -m pip download --quiet --dest "$D/wheels" --python-version 3.11 --only-binary :all: \
    ".[mpich,mesh,plot]" setuptools wheel Cython
base=$("${builder[@]}" from scratch)
"${builder[@]}" add --quiet "$base" "$D/base.tar" /
"${builder[@]}" config --env PIP_NO_INDEX=1 --env PIP_FIND_LINKS=/wheels "$base"
"${builder[@]}" commit --quiet --rm "$base" base

"${builder[@]}" bud --pull-never --build-arg BASE=base --volume "$D/wheels:/wheels:ro" \
    --file docker/Dockerfile --tag pint_mpi .
container=$("${builder[@]}" from --pull-never pint_mpi)
mapfile -t command < <("${builder[@]}" inspect "$container" | jq --raw-output '.OCIv1.config.Cmd[]')
check "$("${builder[@]}" run "$container" id -u)" \
    "$(timeout 600 "${builder[@]}" run "$container" -- "${command[@]}")"
"${builder[@]}" run "$container" -- python -c "import meshio, skfem"

# Linux allows no new user namespace under chroot, which buildah uses here, so pivot to the image.
root=$("${builder[@]}" mount "$container")
mapfile -t settings < <("${builder[@]}" inspect "$container" | jq --raw-output '.OCIv1.config.Env[]')
in_user_namespaces() {  # the arguments override the image's settings
    # shellcheck disable=SC2016
    timeout 600 unshare --mount bash -ec '
        mount --bind "$0" "$0"
        cd "$0"
        for folder in dev proc sys; do mount --rbind "/$folder" "$folder"; done
        pivot_root . mnt
        exec "$@"' "$root" \
        env --ignore-environment "${settings[@]}" "$@" setpriv --reuid 1000 --regid 1000 --clear-groups \
        mpirun -n 2 unshare -Ur pint-mpi solve --example heat2d --cells 64 --steps 32 --quiet 2>&1
}
if ! unshare -Ur true; then
    echo "skipped the ranks in user namespaces, which this machine does not allow"
    exit
fi
in_user_namespaces | tee "$D/output"
[[ $(<"$D/output") == Converged*"on 2 ranks"* ]]
in_user_namespaces MPIR_CVAR_CH4_CMA_ENABLE=1 >"$D/output" || true
grep process_vm_readv "$D/output"
echo "the image solves with a user namespace a rank, and fails there without its setting"
