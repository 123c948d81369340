#!/usr/bin/env bash
# Usage: slurm.sh COMMAND [ARGUMENT...]
# Starts a one-node Slurm, runs the command against it, and stops it.
#
# Needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. srun listens on
# every address whatever slurm.conf says, so all of it runs in a network namespace whose only
# interface is a loopback. A process namespace ends every daemon and job when this script ends.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

if [[ ${1:-} != --inside ]]; then
    for tool in slurmctld slurmd sbatch munged mungekey ip unshare; do
        command -v "$tool" > /dev/null || { echo "slurm.sh: $tool is missing" >&2; exit 2; }
    done
    state=$(mktemp -d)
    trap 'rm -rf "$state"' EXIT
    unshare --net --uts --pid --mount --mount-proc --kill-child bash "$0" --inside "$state" "$@"
    exit
fi
state=$2
shift 2

hostname localhost
ip link set lo up
# With 127.0.0.1 alone, the C library tells Slurm that the machine has no IPv4 address.
ip address add 127.0.0.2/8 dev lo

chmod 755 "$state"
mkdir "$state/controller" "$state/node"
# Snakemake hides SLURM_CONF from srun, so the default directory is mounted over, for these processes.
unset SLURM_CONF
mount -t tmpfs slurm /etc/slurm
cat > /etc/slurm/slurm.conf <<CONF
ClusterName=ftqc
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=node Default=YES State=UP
CONF

mungekey --create --keyfile="$state/munge.key"
munged --foreground --socket="$state/munge.socket" --key-file="$state/munge.key" \
    --pid-file="$state/munge.pid" --seed-file="$state/munge.seed" 2> "$state/munge.log" &
daemons=($!)
trap 'kill "${daemons[@]}" 2> /dev/null || true; wait' EXIT

wait_until() {
    for _ in $(seq 60); do
        "$@" && return
        sleep 0.5
    done
    echo "slurm.sh: Slurm did not start" >&2
    tail -n 20 "$state"/*.log >&2
    exit 1
}
node_is_idle() { [[ $(sinfo --noheader --format=%T 2> /dev/null) == idle ]]; }

wait_until test -S "$state/munge.socket"
slurmctld -D 2> "$state/slurmctld.log" &
daemons+=($!)
slurmd -D -N node 2> "$state/slurmd.log" &
daemons+=($!)
wait_until node_is_idle

"$@"
