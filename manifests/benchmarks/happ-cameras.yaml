# Happ et al., "Meeting IoT Platform Requirements with Open Pub/Sub Solutions" (2016):
# 40 to 600 cameras that send an image every 30 seconds.
# Our choice: the size and the thresholds.
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata: {name: happ-cameras}
spec:
  brokerCluster: {engine: mosquitto}
  loadTest:
    groups:
      - name: cameras
        count: 40
        publish:
          - topic: "cameras/{i}"
            every: 30s
            payload: {size: 1MB}
      - name: subscribers
        count: 40
        subscribe:
          - {topic: "cameras/{i}"}
    phases:
      - connect: {over: 10s}
      - publish: {duration: 5m, warmup: 10%}
      - disconnect: {over: 5s}
    thresholds:
      - "messages.sent >= 99.9%"
      - "messages.lost < 0.1%"
      - "latency.endToEnd.p99 < 5s"
  search: {raise: connections, maxFactor: 15}
  repeats: 8
  coolDown: 30s
