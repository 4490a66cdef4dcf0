# shellcheck shell=bash
# This machine's Mosquitto, laid out like the eclipse-mosquitto image. Like that one it
# names no user: it starts as root and drops to 1883, unless the pod says otherwise.

ensure_packages mosquitto:mosquitto mosquitto_sub:mosquitto-clients

add_user mosquitto 1883
add_program mosquitto /usr/sbin/mosquitto
add_program sh /bin/sh
for program in mosquitto_sub mosquitto_pub mosquitto_passwd cat sleep; do
  add_program "$program"
done
mkdir -p mosquitto/{config,data,log}
touch mosquitto/config/mosquitto.conf
chown -R 1883:1883 mosquitto

image_config '"Cmd": ["/usr/sbin/mosquitto", "-c", "/mosquitto/config/mosquitto.conf"]'
