# shellcheck shell=bash
# The cluster's cgroups. Their name follows from the state folder's path, so they,
# and through them every process of the cluster, can be found after any crash.

cgroup=throng-e2e-$(checksum <<<"$state")

# Replaces this process with a command that sees the cluster's cgroup as the root of every hierarchy.
cgroups_exec() {
  local controllers path parent
  if [[ -f /sys/fs/cgroup/cgroup.controllers ]]; then
    # Under v2 only the true root can both hold processes and hand controllers down.
    # So the cluster's cgroup goes right under it, and the command steps on into a leaf.
    cgroup_enter_child /sys/fs/cgroup
    path=/sys/fs/cgroup/$cgroup/node
    mkdir "$path"
    # shellcheck disable=SC2016 # for the inner shell to expand
    exec unshare --cgroup sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$path" "$@"
  fi
  while IFS=: read -r _ controllers path; do
    controllers=${controllers#name=}
    parent=/sys/fs/cgroup/${controllers:-unified}$path
    if [[ -d $parent ]]; then cgroup_enter_child "$parent"; fi
  done <<<"$(</proc/self/cgroup)"
  exec unshare --cgroup "$@"
}

cgroup_enter_child() {
  local child=$1/$cgroup file
  mkdir "$child"
  # A new v1 cpuset is empty and takes no process.
  if [[ -f $1/tasks && -f $1/cpuset.cpus ]]; then
    for file in cpuset.cpus cpuset.mems; do
      cat "$1/$file" >"$child/$file"
    done
  fi
  echo "$BASHPID" >"$child/cgroup.procs"
}

cgroups_hold() { grep -qsE "/$cgroup(/|\$)" "/proc/$1/cgroup"; }

# cgroups_find FIND_ARGUMENT…: searches the cluster's cgroups, children first.
cgroups_find() {
  find /sys/fs/cgroup -depth \( -name "$cgroup" -o -path "*/$cgroup/*" \) "$@" 2>/dev/null || true
}

# Kills the cluster's processes and removes its cgroups. Fails while any is left.
cgroups_remove() {
  local pid file
  for pid in $(cgroups_find -name cgroup.procs -exec cat {} + | sort -un); do
    if cgroups_hold "$pid"; then kill -KILL "$pid" 2>/dev/null || true; fi
  done
  # A paused container dies only once it is thawed.
  cgroups_find -name freezer.state | while read -r file; do echo THAWED >"$file"; done
  cgroups_find -type d -delete
  ! cgroups_find -type d -print | grep .
}
