#!/usr/bin/env bash
# Starts a streamsig job on every host of a hosts file over ssh, and starts it again with --resume when it fails.
set -uo pipefail

usage() {
  cat >&2 <<'TEXT'
usage: launch.sh HOSTS-FILE SECRET-FILE ARGUMENTS-OF-RUN...

The hosts file, the inputs and --out must be at the same paths on every host, as must the current folder.
The secret file is read here and reaches the hosts through ssh.

  STREAMSIG   the binary on the hosts                                   (default: streamsig)
  SSH         the command that logs in                                  (default: ssh, with timeouts)
  ATTEMPTS    failures in a row to give up                              (default: 5)
  PAUSE       seconds between attempts                                  (default: 5)
  GRACE       seconds from a failure until what is left is killed       (default: 10)
  OUTAGE      seconds for which a host that is away counts as no failure (default: 3600)
TEXT
  exit 2
}

(($# >= 3)) && [[ -r $1 && -r $2 ]] || usage
hosts_file=$1 secret=$(<"$2")
shift 2
read -ra ssh <<<"${SSH:-ssh -o BatchMode=yes -o ConnectTimeout=20 -o ServerAliveInterval=10}"
hosts=()
while read -r line _ || [[ $line ]]; do
  line=${line%%#*} line=${line%:*} line=${line#[}
  [[ ${line//[[:space:]]/} ]] && hosts+=("${line%]}")
done <"$hosts_file"
((${#hosts[@]})) || usage

# What each host runs, in sh. It takes three lines on standard input, where no process list shows them: the secret, a line
# to checkpoint and end, and a line to be killed. If the connection breaks instead, the last two follow by themselves.
# shellcheck disable=SC2016
remote='cd "$1" || exit 2; shift
IFS= read -r STREAMSIG_SECRET || exit 1; export STREAMSIG_SECRET
exec 3<&0
"$@" </dev/null 3<&- & job=$!
{ read -r _; kill -TERM "$job"; read -r _ || sleep 60; kill -KILL "$job"; } <&3 >/dev/null 2>&1 & watcher=$!
wait "$job" 2>/dev/null; status=$?
kill "$watcher" 2>/dev/null
case $status in 126 | 127) exit 2 ;; esac
exit "$status"'

# The words as one command that every POSIX shell reads alike.
quoted() {
  local word quote="'\\''"
  for word; do printf "'%s' " "${word//\'/"$quote"}"; done
}

scratch=$(mktemp -d) || exit 1
trap 'rm -rf "$scratch"' EXIT
stopping=
trap 'stopping=yes' INT TERM HUP
trap : PIPE

tell_all() {
  local input
  for input in "${inputs[@]}"; do printf '%s\n' "$1" 1>&"$input"; done 2>/dev/null
}

# Runs all processes once, and sets `codes` to the exit status of each.
attempt() {
  local pids=() inputs=() process command input told_to_end='' told_to_die='' failed_at='' flags=0 word
  # Our flags come last, unless a `--` makes file names of the rest.
  for word; do
    [[ $word == -- ]] && break
    ((++flags))
  done
  for process in "${!hosts[@]}"; do
    command=$(quoted exec sh -c "$remote" streamsig "$PWD" "${STREAMSIG:-streamsig}" run \
      "${@:1:flags}" --hosts "$hosts_file" --process "$process" --resume "${@:flags+1}")
    rm -f "$scratch/$process" && mkfifo "$scratch/$process"
    # ssh must outlive a Ctrl-C, to carry the word to the host.
    (trap '' INT HUP; exec "${ssh[@]}" "${hosts[process]}" "$command" <"$scratch/$process") &
    pids+=($!)
  done
  for process in "${!hosts[@]}"; do
    exec {input}>"$scratch/$process"
    inputs+=("$input")
  done
  tell_all "${secret//$'\n'/}"

  codes=()
  while ((${#pids[@]})); do
    sleep 0.1
    for process in "${!pids[@]}"; do
      kill -0 "${pids[process]}" 2>/dev/null && continue
      wait "${pids[process]}" 2>/dev/null
      codes[process]=$?
      unset 'pids[process]'
      # After a failure, a process that does not end too is frozen or cut off.
      ((codes[process] == 0)) || failed_at=${failed_at:-$SECONDS}
    done
    if [[ -z $told_to_end && ($stopping || $failed_at) ]]; then
      told_to_end=yes
      tell_all end
    fi
    if [[ $failed_at ]] && ((SECONDS - failed_at > ${GRACE:-10})); then
      # The second time, the host itself does not answer.
      if [[ $told_to_die ]]; then kill -KILL "${pids[@]}" 2>/dev/null; else tell_all die; fi
      told_to_die=yes failed_at=$((SECONDS - ${GRACE:-10} + 2))
    fi
  done
  for input in "${inputs[@]}"; do exec {input}>&-; done
}

has_code() {
  [[ " ${codes[*]} " == *" $1 "* ]]
}

failures=0 away_since=
while :; do
  began=$SECONDS
  attempt "$@"
  [[ ${codes[*]} =~ [1-9] ]] || exit 0
  has_code 2 && exit 2
  # A process that was asked to stop exits with 0 only once the checkpoint of all is written.
  if [[ $stopping ]]; then has_code 0 && exit 0 || exit 1; fi
  # A job that ran for ten minutes got somewhere, so its failure is the first of a new row.
  ((SECONDS - began < 600)) || failures=0 away_since=
  # ssh exits with 255 if it cannot reach a host, as during a reboot.
  if has_code 255; then away_since=${away_since:-$SECONDS}; else away_since=; fi
  if [[ $away_since ]] && ((SECONDS - away_since < ${OUTAGE:-3600})); then
    echo "launch.sh: a host cannot be reached; trying again in ${PAUSE:-5} s" >&2
  elif ((++failures >= ${ATTEMPTS:-5})); then
    echo "launch.sh: giving up after $failures failures in a row" >&2
    exit 1
  else
    echo "launch.sh: the job failed; resuming in ${PAUSE:-5} s" >&2
  fi
  sleep "${PAUSE:-5}" &
  wait $!
  [[ -z $stopping ]] || { kill $! 2>/dev/null; exit 1; }
done
