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

# A RUST_LOG filter.
logLevel: info

# The rest apply to the operator's pod alone.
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
