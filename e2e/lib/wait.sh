# shellcheck shell=bash
# Waiting, always with a deadline.

# retry SECONDS COMMAND…: on giving up, prints the last attempt's output and fails.
retry() {
  local deadline=$((SECONDS + $1)) output
  shift
  until output=$("$@" 2>&1); do
    if ((SECONDS >= deadline)); then
      printf '%s\n' "$output" >&2
      return 1
    fi
    sleep 0.3
  done
}

# await WHAT COMPONENT COMMAND…: waits for the node to do something, or shows why it did not.
await() {
  local what=$1 component=$2 seconds=120
  shift 2
  if ! retry "$seconds" done_or_dead "$@"; then
    show_log "$component"
    die "waited $seconds s for $what; the logs are in $state/log"
  fi
  if ! node_pid >/dev/null; then
    show_log boot
    die "the node stopped while waiting for $what; the logs are in $state/log"
  fi
}

done_or_dead() { "$@" || ! node_pid >/dev/null; }

show_log() { tail --verbose --lines 40 "$state/log/$1.log" >&2 || true; }
