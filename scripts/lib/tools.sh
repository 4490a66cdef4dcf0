# shellcheck shell=bash
# Builds the Go programs pinned under e2e/tools into the cache.

# go_tools kubernetes|addons: prints the folder that holds the module's programs.
go_tools() {
  local module=$root/e2e/tools/$1 key built partial
  # This file is part of the key because it holds the build flags.
  key=$(find "$module" -type f | LC_ALL=C sort | tr '\n' '\0' |
    xargs -0 cat "$root/scripts/lib/tools.sh" | checksum)
  built=$cache/tools/$1-$key

  if [[ ! -d $built ]]; then
    need go
    say "Building e2e/tools/$1 into $built (once; this takes minutes)"
    mkdir -p "$cache/tools" || die "cannot write to $cache; set THRONG_CACHE"
    # Renamed when whole, so that an interrupted build is never taken for a finished one.
    partial=$(mktemp -d "$built.XXXXXX") || exit
    if ! CGO_ENABLED=0 go build -C "$module" -buildvcs=false -trimpath -gcflags=all=-dwarf=false \
      -ldflags "-s -w $(kubernetes_version_flags "$module")" -o "$partial/" tool >&2; then
      rm -rf "$partial"
      die "e2e/tools/$1 did not build"
    fi
    if [[ -d $built ]]; then rm -rf "$partial"; else mv "$partial" "$built"; fi
  fi
  printf '%s\n' "$built"
}

# Unstamped components call themselves v0.0.0, which no chart's kubeVersion accepts.
kubernetes_version_flags() {
  local set='-X k8s.io/component-base/version'
  sed -En "s|.*k8s.io/kubernetes (v([0-9]+)\.([0-9]+)[^ ]*).*|$set.gitVersion=\1 $set.gitMajor=\2 $set.gitMinor=\3|p" "$1/go.mod"
}
