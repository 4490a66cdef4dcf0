# Open MQTT Benchmark Suite (EMQ), basic: 1,000 pairs.
# Our choice: the time to connect.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: emq-point-to-point-basic}
spec:
  engine: emqx
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: emq-point-to-point-basic}
spec:
  target: {brokerCluster: emq-point-to-point-basic}
  groups:
    - name: publishers
      count: 1000
      mqtt: {keepAlive: 300s, cleanStart: true}
      publish:
        - {topic: "test/{i}", qos: 1, every: 1s, payload: {size: 16}}
    - name: subscribers
      count: 1000
      mqtt: {keepAlive: 300s, cleanStart: true}
      subscribe:
        - {topic: "test/{i}", qos: 1}
  phases:
    - connect: {over: 10s}
    - publish: {duration: 30m}
    - disconnect: {over: 10s}
