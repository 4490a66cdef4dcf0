# shellcheck shell=bash
# Makes images from this machine's programs and loads them into containerd.
#
# Each e2e/images/NAME.sh becomes localhost/NAME:test. It runs in the image's empty root
# folder, fills it with the add_ functions below, and calls image_config once.

images_load() {
  local recipe name archive
  for recipe in "$root"/e2e/images/*.sh; do
    name=$(basename "$recipe" .sh)
    [[ " ${THRONG_IMAGES:-$name} " == *" $name "* ]] || continue
    # Only Throng's own changes while its recipe does not.
    if [[ $name == throng ]]; then
      say "Loading localhost/$name:test"
      image_build "$name" | node_ctr images import - >/dev/null
      continue
    fi
    archive=$cache/images/$name-$(image_key "$name").tar
    [[ ! -e $state/${archive##*/}.loaded ]] || continue
    if [[ ! -e $archive ]]; then
      say "Building localhost/$name:test"
      mkdir -p "$cache/images"
      image_build "$name" >"$state/image.tar"
      # Another cluster may be reading or building the same one.
      mv "$state/image.tar" "$archive"
      find "$cache/images" -name "$name-*.tar" -mtime +7 -delete
    fi
    say "Loading localhost/$name:test"
    node_ctr images import "$archive" >/dev/null
    rm -f "$state/$name"-*.loaded
    touch "$state/${archive##*/}.loaded"
  done
}

# image_key NAME: changes with the recipe, the folder beside it and this file.
image_key() {
  local file
  for file in "$root/e2e/lib/images.sh" "$root/e2e/images/$1".sh "$root/e2e/images/$1"/*; do
    [[ ! -f $file ]] || cat "$file"
  done | checksum
}

# image_build NAME: prints the image's archive.
image_build() {
  local work=$state/image
  rm -rf "$work"
  (
    umask 022
    mkdir -p "$work/root"
    cd "$work/root" || exit
    mkdir etc
    mkdir -m 1777 tmp
    add_user root 0
    # shellcheck source=/dev/null
    source "$root/e2e/images/$1.sh"
  ) >&2
  image_archive "localhost/$1:test" "$work"
  rm -rf "$work"
}

# add_program NAME_OR_PATH [PATH_IN_IMAGE]: a program and the libraries it links to.
add_program() {
  local program
  program=$(type -P "$1") || die "an image needs $1, which is not installed"
  install -D "$program" ".${2:-/usr/bin/${1##*/}}"
  add_libraries "$program"
}

# add_programs NAME…
add_programs() {
  local name
  for name in "$@"; do
    add_program "$name"
  done
}

# add_libraries FILE_OR_FOLDER: the libraries outside the image that what is in it links to.
add_libraries() {
  local library
  for library in $(find -H "$1" -type f \( -perm /111 -o -name '*.so' \) -exec ldd {} + 2>/dev/null |
    sed -En 's|^(.* => )?\s*(/[^ ]+) \(0x.*|\2|p' | sort -u); do
    [[ $library == "$PWD"/* ]] || install -D "$library" ".$library"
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
