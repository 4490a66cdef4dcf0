# shellcheck shell=bash
# This machine's libcoap server, under the name that it has in the project's own image.

ensure_packages coap-server-notls:libcoap3-bin

add_program coap-server-notls /usr/local/bin/coap-server
add_program sh /bin/sh
add_program cat

image_config '"Cmd": ["coap-server"]'
