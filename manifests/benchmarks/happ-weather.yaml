# Happ et al., "Meeting IoT Platform Requirements with Open Pub/Sub Solutions" (2016):
# 10 to 600 gateways of 1,000 weather sensors each.
# Our choice: a reading a second from each sensor, and the thresholds.
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata: {name: happ-weather}
spec:
  brokerCluster: {engine: mosquitto}
  loadTest:
    groups:
      - name: gateways
        count: 10
        publish:
          - topic: "weather/{i}"
            every: 1ms
            gaps: {distribution: exponential}
            payload: {size: 36}
      - name: subscribers
        count: 10
        subscribe:
          - {topic: "weather/{i}"}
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
