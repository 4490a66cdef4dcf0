# shellcheck shell=bash
# Makes images from this machine's programs and loads them into containerd.
#
# Each e2e/images/NAME.sh becomes localhost/NAME:test. It runs in the image's empty root
# folder, fills it with the add_ functions below, and calls image_config once.

images_load() {
  local recipe name work=$state/image
  for recipe in "$root"/e2e/images/*.sh; do
    name=localhost/$(basename "$recipe" .sh):test
    say "Loading $name"
    rm -rf "$work"
    (
      umask 022
      mkdir -p "$work/root"
      cd "$work/root" || exit
      mkdir etc
      mkdir -m 1777 tmp
      add_user root 0
      # shellcheck source=/dev/null
      source "$recipe"
    )
    image_archive "$name" "$work" | node_ctr images import - >/dev/null
  done
  rm -rf "$work"
}

# add_program NAME_OR_PATH [PATH_IN_IMAGE]: a program and the libraries it links to.
add_program() {
  local program library
  program=$(type -P "$1") || die "an image needs $1, which is not installed"
  install -D "$program" ".${2:-/usr/bin/${1##*/}}"
  for library in $(ldd "$program" 2>/dev/null | sed -En 's|^(.* => )?\s*(/[^ ]+) \(0x.*|\2|p'); do
    install -D "$library" ".$library"
  done
}

# add_user NAME ID
add_user() {
  echo "$1:x:$2:$2::/:/sbin/nologin" >>etc/passwd
  echo "$1:x:$2:" >>etc/group
}

# image_config MEMBERS: JSON members of the OCI image configuration, such as "Cmd": […].
image_config() { printf '%s' "$1" >../members; }

# image_archive NAME FOLDER: prints a one-layer archive in the format of `docker save`.
# It holds no dates, so loading an unchanged image again stores nothing new.
image_archive() {
  local name=$1 work=$2
  tar -C "$work/root" --sort=name --mtime=@0 --numeric-owner -cf "$work/layer.tar" .
  cat >"$work/config.json" <<EOF
{
  "os": "linux",
  "architecture": "$(uname -m | sed 's/x86_64/amd64/; s/aarch64/arm64/')",
  "config": {"Env": ["PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"], $(<"$work/members")},
  "rootfs": {"type": "layers", "diff_ids": ["sha256:$(sha256sum <"$work/layer.tar" | cut -d' ' -f1)"]}
}
EOF
  echo "[{\"Config\": \"config.json\", \"RepoTags\": [\"$name\"], \"Layers\": [\"layer.tar\"]}]" >"$work/manifest.json"
  # With no padding after the end marker, the reader cannot close the pipe early.
  tar -C "$work" --blocking-factor 1 -c manifest.json config.json layer.tar
}
