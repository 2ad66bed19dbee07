#!/usr/bin/env bash
# Starts a streamsig job on every host of a hosts file over ssh, and starts it again with --resume when it fails.
set -euo pipefail

usage() {
  cat >&2 <<'TEXT'
usage: launch.sh HOSTS-FILE SECRET-FILE ARGUMENTS-OF-RUN...

The hosts file, the inputs and --out must be at the same paths on every host, as must the current folder.
The secret file is read here and reaches the hosts through ssh.

  STREAMSIG   the binary on the hosts      (default: streamsig)
  SSH         the command that logs in     (default: ssh -o BatchMode=yes)
  ATTEMPTS    failures in a row to give up (default: 5)
  PAUSE       seconds between attempts     (default: 5)
TEXT
  exit 2
}

(($# >= 3)) && [[ -r $1 && -r $2 ]] || usage
hosts_file=$1 secret=$(<"$2")
shift 2
read -ra ssh <<<"${SSH:-ssh -o BatchMode=yes}"
hosts=()
while read -r line _ || [[ $line ]]; do
  line=${line%%#*} line=${line%:*} line=${line#[}
  [[ ${line//[[:space:]]/} ]] && hosts+=("${line%]}")
done <"$hosts_file"
((${#hosts[@]})) || usage

# What each host runs. The secret comes on standard input, where no process list shows it. When that input ends,
# because this script was stopped or the connection broke, the process is asked to checkpoint and end.
remote='cd "$1" || exit 2; shift
IFS= read -r STREAMSIG_SECRET; export STREAMSIG_SECRET
"$@" </dev/null & job=$!
{ cat; kill -TERM "$job"; } <&0 >/dev/null 2>&1 & watcher=$!
wait "$job"; status=$?
kill "$watcher" 2>/dev/null
exit "$status"'

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
inputs=() stopping=
hang_up() {
  for input in "${inputs[@]}"; do exec {input}>&-; done
  inputs=()
}
trap 'stopping=yes; hang_up' INT TERM

# Runs all processes once, and sets `status` to 0, to 2 for a wrong call, or to 1.
attempt() {
  local pids=() process command input code
  for process in "${!hosts[@]}"; do
    printf -v command '%q ' bash -c "$remote" streamsig "$PWD" "${STREAMSIG:-streamsig}" run "$@" \
      --hosts "$hosts_file" --process "$process" --resume
    rm -f "$scratch/$process" && mkfifo "$scratch/$process"
    # ssh must outlive a Ctrl-C, to carry the end of its input to the host.
    (trap '' INT; exec "${ssh[@]}" "${hosts[process]}" "$command" <"$scratch/$process") &
    pids+=($!)
  done
  for process in "${!hosts[@]}"; do
    exec {input}>"$scratch/$process"
    inputs+=("$input")
    (printf '%s\n' "$secret" >&"$input") || true
  done
  status=0
  for process in "${!pids[@]}"; do
    # A signal interrupts the wait, and not the process.
    while code=0; wait "${pids[process]}" || code=$?; kill -0 "${pids[process]}" 2>/dev/null; do :; done
    if ((code == 2)); then status=2; elif ((code != 0 && status == 0)); then status=1; fi
    ((code == 0)) || hang_up
  done
  hang_up
}

failures=0
while began=$SECONDS; attempt "$@"; ((status == 1)) && [[ -z $stopping ]]; do
  # A job that ran for ten minutes got somewhere, so its failure is the first of a new row.
  ((SECONDS - began < 600)) || failures=0
  if ((++failures >= ${ATTEMPTS:-5})); then
    echo "launch.sh: giving up after $failures failures in a row" >&2
    break
  fi
  echo "launch.sh: the job failed; resuming in ${PAUSE:-5} s" >&2
  sleep "${PAUSE:-5}" || true
  [[ -z $stopping ]] || break
done
exit "$status"
