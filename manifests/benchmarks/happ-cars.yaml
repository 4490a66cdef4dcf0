# Happ et al., "Meeting IoT Platform Requirements with Open Pub/Sub Solutions" (2016):
# up to 600 gateways of 16,000 cars each, and so 9.6 million cars that report once a minute.
# Our choice: the size, the start at 10 gateways, and the thresholds.
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata: {name: happ-cars}
spec:
  brokerCluster: {engine: mosquitto}
  loadTest:
    groups:
      - name: gateways
        count: 10
        publish:
          - topic: "cars/{i}"
            every: 3750us
            payload: {format: json, size: 512}
      - name: subscribers
        count: 10
        subscribe:
          - {topic: "cars/{i}"}
    phases:
      - connect: {over: 10s}
      - publish: {duration: 5m, warmup: 10%}
      - disconnect: {over: 5s}
    thresholds:
      - "messages.sent >= 99.9%"
      - "messages.lost < 0.1%"
      - "latency.endToEnd.p99 < 1s"
  search: {raise: connections, maxFactor: 60}
  repeats: 8
  coolDown: 30s
