# shellcheck shell=bash
# Installs system packages, and only those that are missing.

# Debian and Homebrew put daemons outside an ordinary user's PATH.
PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin:/opt/homebrew/sbin

# shellcheck disable=SC2034 # It is for the scripts that source this.
PYTHON_MODULES=/usr/lib/python3/dist-packages

# ensure_packages PROGRAM:PACKAGE…, with Debian's package names.
# It looks for the program or file, so one installed another way (Docker's containerd) counts.
ensure_packages() {
  local pair missing=()
  for pair in "$@"; do
    have "${pair%%:*}" || [[ $pair == /* && -e ${pair%%:*} ]] || missing+=("${pair#*:}")
  done
  ((${#missing[@]})) || return 0

  say "Installing ${missing[*]}"
  if have apt-get; then
    apt_install "${missing[@]}"
  elif have brew && [[ $(uname -s) == Darwin ]]; then
    # Homebrew ships Mosquitto's clients with the broker, and has its own name for faketime.
    missing=("${missing[@]/#faketime/libfaketime}")
    brew install "${missing[@]%-clients}"
  else
    die "install your system's equivalents of these Debian packages: ${missing[*]}"
  fi
}

apt_install() {
  local package apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
  as_root "${apt[@]}" update >&2
  as_root "${apt[@]}" install --yes --no-install-recommends --no-remove "$@" >&2

  # Debian starts and enables a daemon on installation; the tests run their own.
  [[ -d /run/systemd/system ]] || return 0
  for package in "$@"; do
    case $package in
      mosquitto | containerd | etcd-server | prometheus) as_root systemctl disable --now "${package%-server}" ;;
      nats-server | ejabberd | prosody) as_root systemctl disable --now "$package" ;;
      rabbitmq-server) as_root systemctl disable --now rabbitmq-server epmd.socket epmd ;;
    esac
  done
}

as_root() {
  if ((EUID == 0)); then
    "$@"
  else
    need sudo
    sudo "$@"
  fi
}
