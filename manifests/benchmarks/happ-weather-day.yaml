# Happ et al., "Meeting IoT Platform Requirements with Open Pub/Sub Solutions" (2016):
# 600 gateways sample a day that is busiest at noon, each from a starting point of its own.
# The recording is made up; put your own in its place. For a cluster:
#   kubectl create configmap happ-weather-day --from-file=happ-weather-day.csv
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: happ-weather-day}
spec:
  engine: mosquitto
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: happ-weather-day}
spec:
  target: {brokerCluster: happ-weather-day}
  groups:
    - name: gateways
      count: 600
      publish:
        - topic: "weather/{i}"
          trace:
            from: {file: happ-weather-day.csv, configMap: {name: happ-weather-day, key: happ-weather-day.csv}}
            window: 15m
            randomStart: true
            # The recording is of one sensor, and a gateway has 1,000.
            speed: 1000
    - name: subscribers
      count: 600
      subscribe:
        - {topic: "weather/{i}"}
  phases:
    - connect: {over: 10s}
    - publish: {duration: 5m, warmup: 10%}
    - disconnect: {over: 5s}
  thresholds:
    - "messages.lost < 0.1%"
