#!/usr/bin/env bash
# Run a command beside a real SLURM of two nodes with 32 tasks each, in a network of its own that has
# only loopback.
set -euo pipefail

if [[ ${1:-} != --inside ]]; then
    # shellcheck source=tests/cluster/packages.sh
    source "$(dirname "$0")/packages.sh"
    need_packages slurm-wlm munge iproute2 environment-modules
    exec unshare --net bash "$0" --inside "$@"
fi
shift

ip link set lo up
ip addr add 127.0.0.2/8 dev lo  # name look-ups fail without a second address
D=$(mktemp -d)
chmod 755 "$D"
mkdir "$D/state" "$D/tmp-n1" "$D/tmp-n2"
export SLURM_CONF=$D/slurm.conf

stop() {
    local status=$? name pid
    if ((status)); then tail -n 20 "$D"/*.log >&2 || true; fi
    timeout 20 scancel --user=root || true
    for _ in {1..40}; do
        [[ -n $(timeout 5 squeue --noheader) ]] || break
        sleep 1
    done
    for name in n1 n2 slurmctld munged; do
        pid=$(cat "$D/$name.pid" 2>/dev/null) || continue
        if kill "$pid"; then timeout 15 tail --pid="$pid" -s 0.2 -f /dev/null || true; fi
    done
    rm -rf "$D"
}
trap stop EXIT

cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$D/munge.sock,cred_expire=10
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$D/state
SlurmdSpoolDir=$D/spool-%n
SlurmctldPidFile=$D/slurmctld.pid
SlurmdPidFile=$D/%n.pid
SlurmctldLogFile=$D/slurmctld.log
SlurmdLogFile=$D/%n.log
TmpFS=$D/tmp-%n
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MessageTimeout=60
KillWait=15
ReturnToService=2
MailProg=/bin/true
NodeName=n[1-2] NodeHostname=localhost NodeAddr=127.0.0.1 Port=[17001-17002] CPUs=32 RealMemory=64000
PartitionName=debug Nodes=ALL Default=YES
CONF

mungekey --create --keyfile "$D/munge.key"
munged --socket "$D/munge.sock" --key-file "$D/munge.key" --pid-file "$D/munged.pid" \
    --log-file "$D/munged.log" --seed-file "$D/munged.seed"
slurmctld
# MPICH names its shared memory after the job, so two nodes with one /dev/shm clash now and then.
for node in n1 n2; do
    unshare --mount sh -ec "mount -t tmpfs tmpfs /dev/shm; slurmd -N $node"
done
for _ in {1..60}; do
    [[ $(sinfo --noheader --states=idle --format=%D) != 2 ]] || break
    sleep 1
done

"$@"
