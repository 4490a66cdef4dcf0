# shellcheck shell=bash
# Furnishes the node's namespaces so that Kubernetes changes nothing outside them.

# isolate_files STATE_FOLDER
isolate_files() {
  mount -t tmpfs -o mode=755 tmpfs /run
  mount --bind "$1/lib" /var/lib
  mount --bind "$1/log" /var/log
  # With no name server listed, an image pull asks CoreDNS and never the machine's resolver.
  if [[ -e /etc/resolv.conf ]]; then mount --bind "$(mktemp -p /run)" /etc/resolv.conf; fi
}

# Mounted afresh, each hierarchy has the cluster's cgroup as its root, and kubepods lands under it.
isolate_cgroups() {
  local mount_cgroups=mount_cgroup_v1
  if [[ -f /sys/fs/cgroup/cgroup.controllers ]]; then mount_cgroups=mount_cgroup_v2; fi
  mount -t sysfs sysfs /sys
  $mount_cgroups
}

mount_cgroup_v1() {
  local controllers folder
  mount -t tmpfs -o mode=755 tmpfs /sys/fs/cgroup
  while IFS=: read -r _ controllers _; do
    folder=/sys/fs/cgroup/${controllers#name=}
    case $controllers in
      '') ;;
      name=*) mkdir "$folder" && mount -t cgroup -o "none,$controllers" cgroup "$folder" ;;
      *) mkdir "$folder" && mount -t cgroup -o "$controllers" cgroup "$folder" ;;
    esac
  done </proc/self/cgroup
}

mount_cgroup_v2() {
  mount -t cgroup2 cgroup2 /sys/fs/cgroup
  sed -E 's/[a-z_]+/+&/g' /sys/fs/cgroup/cgroup.controllers >/sys/fs/cgroup/cgroup.subtree_control
}

# The kubelet rewrites these machine-wide settings unless it finds the values it wants.
isolate_sysctls() {
  local setting file
  mkdir /run/sysctls
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    file=$(mktemp -p /run/sysctls)
    echo "${setting#*=}" >"$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
  done
}

# One bridge is both the node's address and the pods' gateway. There is no route out.
isolate_network() {
  echo throng-e2e >/proc/sys/kernel/hostname
  ip link set lo up
  # Without an address of its own, a bridge changes it as pods come and go.
  ip link add cni0 address 02:00:0a:f4:00:01 type bridge
  ip address add 10.244.0.1/16 dev cni0
  ip link set cni0 up
  ip route add 10.96.0.0/16 dev cni0
  echo 1 >/proc/sys/net/ipv4/ip_forward
}
