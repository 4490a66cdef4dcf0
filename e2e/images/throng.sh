# shellcheck shell=bash
# The path, user and entry point are the Dockerfile's.

add_program "$THRONG_BIN" /usr/local/bin/throng
add_program nft /usr/sbin/nft
image_config '"User": "65532:65532", "Entrypoint": ["/usr/local/bin/throng"]'
