#!/usr/bin/env bash
# Run a command beside a one-node Slurm, in a network namespace where nothing else can reach it.
# It needs root, and Debian's slurmctld, slurmd, slurm-client and iproute2.
set -euo pipefail
if [[ ${1:-} != --inside ]]; then
    exec unshare --net "$0" --inside "$@"
fi
shift
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with only 127.0.0.1, Slurm resolves no address

state=$(mktemp -d)
node=$(hostname -s)
export SLURM_CONF=$state/slurm.conf
cat > "$SLURM_CONF" <<EOF
ClusterName=one
SlurmctldHost=$node(127.0.0.1)
AuthType=auth/none
CredType=cred/none
SlurmUser=root
StateSaveLocation=$state
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
EOF
slurmctld -D > "$state/slurmctld.log" 2>&1 &
daemons=($!)
slurmd -D > "$state/slurmd.log" 2>&1 &
daemons+=($!)
trap 'scancel --me; kill "${daemons[@]}"; wait; rm -rf "$state"' EXIT
for _ in {1..60}; do
    sinfo --noheader --format=%T 2> /dev/null | grep -qx idle && break
    sleep 0.5
done
"$@"
