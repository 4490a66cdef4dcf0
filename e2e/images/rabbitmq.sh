# shellcheck shell=bash
# This machine's RabbitMQ and Erlang, laid out like the rabbitmq image. Like that one it names
# no user.

ensure_packages rabbitmq-server:rabbitmq-server

add_user rabbitmq 999
add_program sh /bin/sh
add_programs bash basename cat date df dirname getent grep readlink rm sed sleep timeout

mkdir -p opt usr/lib usr/local/bin etc/rabbitmq/conf.d var/{lib,log}/rabbitmq
cp -RL /usr/lib/erlang usr/lib/erlang
cp -RL /usr/lib/rabbitmq/lib/rabbitmq_server-* opt/rabbitmq
add_libraries /usr/lib/erlang
ln -s /usr/lib/erlang/bin/erl /opt/rabbitmq/sbin/{rabbitmq-server,rabbitmqctl} usr/local/bin
# The scripts look for this beside the name that they were called by.
ln -s /opt/rabbitmq/sbin/rabbitmq-env usr/local/bin
echo 'loopback_users.guest = false' >etc/rabbitmq/conf.d/10-defaults.conf
chown 999:999 var/{lib,log}/rabbitmq

image_config '"Cmd": ["rabbitmq-server"]'
