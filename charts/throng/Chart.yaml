apiVersion: v2
name: throng
description: An operator that load-tests IoT brokers
type: application
version: 0.1.0
appVersion: 0.1.0
# The CRDs validate with CEL, which is stable from 1.29.
kubeVersion: ">=1.29.0-0"
keywords: [load-testing, iot, mqtt]
