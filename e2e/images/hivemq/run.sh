#!/bin/sh
# Like the official script, it takes its home from HIVEMQ_HOME and must be able to write there.
set -eu

home=${HIVEMQ_HOME:-/opt/hivemq}
test -w "$home"
# The quick compiler alone starts sooner on a small machine.
exec java -XX:TieredStopAtLevel=1 -Djava.net.preferIPv4Stack=true -Dhivemq.home="$home" \
  --add-opens java.base/java.lang=ALL-UNNAMED --add-opens java.base/java.nio=ALL-UNNAMED \
  --add-opens java.base/sun.nio.ch=ALL-UNNAMED \
  --add-opens jdk.management/com.sun.management.internal=ALL-UNNAMED \
  --add-exports java.base/jdk.internal.misc=ALL-UNNAMED \
  -classpath "$home/bin/*" com.hivemq.HiveMQServer
