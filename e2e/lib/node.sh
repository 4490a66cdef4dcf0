# shellcheck shell=bash
# The node as seen from outside: starting it, reaching it and ending it.

node_start() {
  local kubernetes addons health
  kubernetes=$(go_tools kubernetes)
  addons=$(go_tools addons)
  health=$(go_tools gitops-health)
  say "Starting Kubernetes"
  state_create "$kubernetes" "$addons" "$health"

  # Descriptor 9 is the lock, which must not outlive this script.
  node_launch </dev/null >"$state/log/boot.log" 2>&1 9>&- &
  disown
  if ! retry 30 test -e "$state/isolated"; then
    show_log boot
    die "could not set up the node's namespaces; this needs CAP_SYS_ADMIN and writable cgroups"
  fi

  await "the API server" kube-apiserver ask get --raw /readyz
  await "the node" kubelet ask wait --for condition=Ready node --all --timeout 2s
  await "the controllers" kube-controller-manager ask get serviceaccount/default configmap/kube-root-ca.crt
  await "Service routing" kube-proxy ask --server https://10.96.0.1 get --raw /readyz
  await "DNS" coredns grep -q '^CoreDNS-' "$state/log/coredns.log"
  touch "$state/started"
}

node_launch() {
  echo "$BASHPID" >"$state/pid"
  cd / || exit
  cgroups_exec setsid env -i PATH="$state/bin:$PATH" \
    unshare --net --mount --pid --uts --ipc --fork --kill-child --mount-proc \
    catatonit -- bash "$root/e2e/lib/boot" "$state"
}

ask() { kubectl --request-timeout 5s "$@"; }

# Prints the pid of the process that holds the namespaces. The cgroup tells it
# from a stranger that was given the same number after a crash.
node_pid() {
  local pid
  pid=$(cat "$state/pid" 2>/dev/null) && cgroups_hold "$pid" && [[ -e /proc/$pid/ns/net ]] && echo "$pid"
}

node_is_healthy() {
  [[ -e $state/started ]] && node_pid >/dev/null && retry 15 ask get --raw /readyz
}

# Replaces this process with a command on the node's network. The command keeps the
# caller's files and process tree, so paths, signals and exit status need no care.
node_exec() {
  local pid
  pid=$(node_pid) || die "the cluster is not up; run e2e/cluster up"
  # A proxy is out of reach in there, and Helm's variables would override the kubeconfig.
  unset {http,https,all}_proxy {HTTP,HTTPS,ALL}_PROXY "${!HELM_KUBE@}"
  KUBECONFIG=$kubeconfig KUBECACHEDIR=$state/kubectl-cache PATH=$state/bin:$PATH \
    exec nsenter --target "$pid" --net -- "$@"
}

node_ctr() {
  timeout 300 ctr --address "/proc/$(node_pid)/root/run/containerd/containerd.sock" --namespace k8s.io "$@"
}

node_remove() {
  retry 60 cgroups_remove || die "the cgroups listed above still hold processes after 60 s"
  rm -rf --one-file-system "$state"
}
