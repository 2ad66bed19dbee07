#!/usr/bin/env bash
# Runs cluster/slurm.sbatch under Debian's Slurm (slurmctld, slurmd and munge), with two nodes on this machine.
# The job is warned of its time limit, checkpoints, is queued again, and ends with the rows of one process.
#
#   sudo bash tests/operations/slurm.sh target/release/streamsig
set -euo pipefail
# Slurm's daemons listen on all addresses, so everything runs in a network namespace that has only loopback.
[ -n "${IS_APART:-}" ] || IS_APART=yes exec unshare --net --uts bash "$0" "$@"
ip link set lo up
# Slurm resolves no name on a machine whose only address is 127.0.0.1.
ip address add 10.0.0.1/32 dev lo
hostname localhost

STREAMSIG=$(realpath "${1:?give the path of the streamsig binary}")
script=$(realpath "$(dirname "$0")/../../cluster/slurm.sbatch")
work=$(mktemp -d)
daemons=()
trap 'scancel --me 2> /dev/null; sleep 2; kill "${daemons[@]}"; wait; rm -rf "$work"' EXIT
cd "$work"
export STREAMSIG SLURM_CONF=$work/slurm.conf

# A node's name must resolve, and any address of 127.0.0.0/8 is this machine.
cat > slurm.conf << END
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$work/munge,cred_expire=10
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool-%n
SlurmctldPidFile=$work/controller.pid
SlurmdPidFile=$work/%n.pid
SlurmctldLogFile=$work/controller.log
SlurmdLogFile=$work/%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SlurmdParameters=config_overrides
NodeName=127.0.0.[2-3] NodeHostname=localhost NodeAddr=127.0.0.1 Port=17002-17003 CPUs=2
PartitionName=all Nodes=ALL Default=YES
END
head -c 128 /dev/urandom > munge.key
chmod 600 munge.key
munged --foreground --force --key-file munge.key --socket "$work/munge" --pid-file munge.pid --seed-file munge.seed 2> munge.log &
daemons+=($!)
sleep 1
mkdir state spool-127.0.0.{2,3}
slurmctld -D 2> /dev/null &
daemons+=($!)
for node in 127.0.0.2 127.0.0.3; do
    slurmd -D -N "$node" 2> /dev/null &
    daemons+=($!)
done

await() {
    for _ in $(seq 600); do
        if eval "$1"; then return; fi
        sleep 0.5
    done
    tail -n 20 ./*.log
    echo "still waiting for: $1" >&2
    exit 1
}

await '[ "$(sinfo -h -t idle -o %D 2> /dev/null)" = 2 ]'
"$STREAMSIG" generate --format gigaword --tokens 6M --months 48 --out news
"$STREAMSIG" run news --epoch month --out alone --quiet
job=$(sbatch --parsable --nodes 2 --output job.log "$script" news --epoch month --checkpoint-every 1s --out run)
await '[ -e run/epochs/000002/manifest.json ]'
# This is the signal that Slurm sends five minutes before the limit.
scancel --batch --signal=USR1 "$job"
await '[ "$(squeue -h -j "$job" -o %T)" = PENDING ]'
[ ! -e run/epochs/000047/manifest.json ]
scontrol update job "$job" StartTime=now
await 'scontrol show job "$job" | grep -q "JobState=COMPLETED"'
scontrol show job "$job" | grep -o 'Restarts=1'
grep -v '^Published' job.log
for command in export pairs; do
    cmp <("$STREAMSIG" "$command" run) <("$STREAMSIG" "$command" alone)
done
echo "The job was queued again, and has the rows of one process."
