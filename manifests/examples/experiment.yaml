# How many messages a second does a broker take at each QoS, and what does a million cost?
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata:
  name: capacity
spec:
  brokerCluster:
    engine: mosquitto
  loadTest:
    groups:
      - name: sensors
        count: 1000
        publish:
          - topic: "plant/{i}/temperature"
            every: 500ms
            payload: {size: 256}
      - name: dashboards
        count: 10
        subscribe:
          - {topic: "$share/dashboards/plant/+/temperature", qos: 1}
    phases:
      - connect: {over: 2s}
      - publish: {duration: 20s, warmup: 10%}
      - disconnect: {over: 1s}
    thresholds:
      - "latency.endToEnd.p99 < 100ms"
      - "messages.lost == 0"
  sweep:
    "groups[sensors].publish[0].qos": [0, 1]
  search: {raise: rate, precision: 5%, maxFactor: 64}
  repeats: 3
  coolDown: 5s
  baseline:
    values: {"groups[sensors].publish[0].qos": 0}
  cost: {pricePerNodeHour: 0.19}
