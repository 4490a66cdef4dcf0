# shellcheck shell=bash
# Runs a script's steps and says how long each took. A job is a step in the background.

step() {
  local began=$SECONDS
  say "$*"
  "$@"
  say "Took $((SECONDS - began)) s: $*"
}

# The folder with each job's output and process group. A script that sets it calls stop_jobs on exit.
job_files=

# start_job NAME COMMAND…
start_job() {
  # A process group of its own lets stop_jobs end its children too.
  set -m
  step "${@:2}" </dev/null >"$job_files/$1.log" 2>&1 &
  set +m
  echo $! >"$job_files/$1.pid"
}

# start_idle_job NAME PROGRAM…: the job gets only the CPU time that nothing else wants.
start_idle_job() {
  if [[ ! -w /proc/self/autogroup ]]; then
    start_job "$1" nice -n 19 "${@:2}"
    return
  fi
  # Linux shares the CPU among sessions and cgroups first, and a priority counts only within one.
  setsid sh -c 'echo 19 >/proc/self/autogroup; exec chrt --idle 0 "$@"' - "${@:2}" \
    </dev/null >"$job_files/$1.log" 2>&1 &
  echo $! >"$job_files/$1.pid"
}

# await_job NAME: shows its output, and fails if it did.
await_job() {
  local began=$SECONDS status=0
  say "Waiting for the job $1"
  wait "$(<"$job_files/$1.pid")" || status=$?
  rm "$job_files/$1.pid"
  cat "$job_files/$1.log"
  ((status == 0)) || die "the job $1 failed"
  say "Waited $((SECONDS - began)) s for the job $1"
}

stop_jobs() {
  local file
  for file in "$job_files"/*.pid; do
    [[ ! -e $file ]] || kill -- "-$(<"$file")" 2>/dev/null || true
  done
  rm -rf "$job_files"
}
