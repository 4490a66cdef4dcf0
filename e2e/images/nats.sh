# shellcheck shell=bash
# This machine's NATS, laid out like the Alpine variant of the nats image, whose tools are BusyBox.

ensure_packages nats-server:nats-server busybox:busybox

add_program nats-server /usr/local/bin/nats-server
add_program busybox /bin/busybox
for applet in sh sed cat wget; do
  ln -s busybox "bin/$applet"
done

image_config '"Cmd": ["nats-server"]'
