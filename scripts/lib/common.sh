# shellcheck shell=bash
# What every script needs. The files in this folder must run on macOS's bash 3.2.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cache=${THRONG_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/throng}
[[ $cache == /* ]] || cache=$PWD/$cache
export THRONG_CACHE=$cache

say() { printf '==> %s\n' "$*" >&2; }

die() {
  printf 'error: %s\n' "$*" >&2
  exit 1
}

usage_error() {
  usage >&2
  exit 2
}

have() { command -v "$1" >/dev/null 2>&1; }

need() {
  local program
  for program in "$@"; do
    have "$program" || die "$program is not on PATH; install it and try again"
  done
}

# Prints a short key for standard input.
checksum() { cksum | cut -d' ' -f1; }

# Prints the path of the throng binary, building it unless THRONG_BIN names one.
throng_binary() {
  if [[ -n ${THRONG_BIN:-} ]]; then
    [[ -f $THRONG_BIN && -x $THRONG_BIN ]] || die "THRONG_BIN=$THRONG_BIN is not an executable file"
    printf '%s/%s\n' "$(cd "$(dirname "$THRONG_BIN")" && pwd)" "$(basename "$THRONG_BIN")"
    return
  fi
  need cargo
  say "Building throng"
  built_by build --release -p throng
}

# built_by CARGO_ARGUMENT…: prints the path of the throng binary that the command builds.
built_by() { program_built_by throng "$@"; }

# program_built_by NAME_PATTERN CARGO_ARGUMENT…
# Only cargo knows where its environment and configuration put the file.
program_built_by() {
  cargo "${@:2}" --manifest-path "$root/Cargo.toml" --locked --message-format json-render-diagnostics |
    sed -n "s|.*\"executable\":\"\([^\"]*/$1\)\".*|\1|p" | grep . ||
    die "$1 did not build"
}
