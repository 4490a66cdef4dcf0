# shellcheck shell=bash
# This machine's ejabberd and Erlang, with the user and the folders of the ejabberd images.

ensure_packages ejabberdctl:ejabberd

add_user ejabberd 9000
add_program sh /bin/sh
add_program bash /bin/bash
add_programs awk basename cat date dirname getent grep id rm sed sleep

mkdir -p usr/lib opt/ejabberd/database
cp -RL /usr/lib/erlang usr/lib/erlang
add_libraries /usr/lib/erlang
# Debian has the folder under two names.
for ejabberd in /usr/lib/*/ejabberd-*; do
  mkdir -p ".${ejabberd%/*}"
  cp -RL "$ejabberd" ".$ejabberd"
done
install -D /usr/sbin/ejabberdctl usr/local/bin/ejabberdctl
ln -s /usr/lib/erlang/bin/{erl,epmd} usr/bin
chown -R 9000:9000 opt/ejabberd

image_config '"Cmd": ["ejabberdctl", "foreground"]'
