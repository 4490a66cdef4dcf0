# One image runs the operator, the generator pods and the embedded broker.
# None is published: build it from the Dockerfile.
image:
  repository: throng
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent

# For BrokerClusters that name no image. Empty means the official one, at a pinned tag.
engines:
  mosquitto: {image: ""}
  rabbitmq: {image: ""}
  nats: {image: ""}
  emqx: {image: ""}
  hivemq: {image: ""}
  hivemq-enterprise: {image: ""}
  vernemq: {image: ""}
  ejabberd: {image: ""}
  coap: {image: ""}
  zeromq: {image: ""}

# The namespaces to serve, which must exist. Empty means all.
namespaces: []

# A RUST_LOG filter.
logLevel: info

# A ServiceMonitor for the operator and a PodMonitor for generator pods.
# They need the Prometheus Operator's CRDs.
serviceMonitor:
  enabled: false
  # What your Prometheus selects monitors by.
  labels: {}
  # Generator pods live only as long as their run.
  interval: 5s

# A ConfigMap with the dashboard, for Grafana's sidecar.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"

networkPolicy:
  enabled: false
  # The peers that may read metrics.
  scrapers: []
  # Where generator pods get a policy, besides the namespaces above.
  namespaces: []
  # Let generator pods reach only DNS, their namespace's BrokerClusters and extraEgress.
  confineLoad: false
  extraEgress: []

# The rest apply to the operator's pods alone. One replica leads, and the others stand by.
replicas: 2
resources:
  requests:
    cpu: 20m
    memory: 64Mi
  limits:
    memory: 512Mi
imagePullSecrets: []
podAnnotations: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
