# shellcheck shell=bash
# The process that holds a pod's namespaces.

add_program catatonit
image_config '"User": "65535:65535", "Entrypoint": ["/usr/bin/catatonit", "-P"]'
