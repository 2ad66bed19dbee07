#!/usr/bin/env bash
# Runs one streamsig job on all tasks. Before the time limit it takes a checkpoint and puts itself in the queue again.
#
#   sbatch --nodes 4 --cpus-per-task 16 cluster/slurm.sbatch /shared/corpus --epoch month --out /shared/run
#
# The arguments are those of `streamsig run`. STREAMSIG names the binary, and ATTEMPTS the failures in a row to give up.
#
#SBATCH --job-name=streamsig
#SBATCH --ntasks-per-node=1
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# The tasks join because they have a secret. It reaches them in their environment.
STREAMSIG_SECRET=$(head -c 32 /dev/urandom | base64)
export STREAMSIG_SECRET SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

# SIGTERM goes to the tasks, which checkpoint. srun itself would kill them.
ending=
trap 'ending=limit; scancel --signal=TERM "$SLURM_JOB_ID"' USR1
# scancel and preemption signal the tasks themselves.
trap 'ending=${ending:-cancelled}' TERM

failures=0
while [[ -z $ending ]]; do
  began=$SECONDS
  # --wait kills a task that is frozen, once the others have ended. With --kill-on-bad-exit none could checkpoint.
  srun --export=ALL --wait=120 --kill-on-bad-exit=0 "${STREAMSIG:-streamsig}" run --resume "$@" &
  step=$!
  # A signal interrupts the wait, and not the step.
  while wait "$step"; status=$?; kill -0 "$step" 2> /dev/null; do :; done
  [[ -z $ending ]] || break
  ((status != 0 && status != 2)) || exit "$status"
  ((SECONDS - began < 600)) || failures=0
  ((++failures < ${ATTEMPTS:-5})) || exit 1
  echo "slurm.sbatch: the job failed; resuming" >&2
  sleep 5
done

if [[ $ending == limit ]]; then
  echo "slurm.sbatch: the time is nearly up; queueing the job again" >&2
  scontrol requeue "$SLURM_JOB_ID"
fi
