# Open MQTT Benchmark Suite (EMQ), enterprise: 50,000 pairs.
# Our choice: the time to connect.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: emq-point-to-point-enterprise}
spec:
  engine: emqx
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: emq-point-to-point-enterprise}
spec:
  target: {brokerCluster: emq-point-to-point-enterprise}
  groups:
    - name: publishers
      count: 50000
      mqtt: {keepAlive: 300s, cleanStart: true}
      publish:
        - {topic: "test/{i}", qos: 1, every: 1s, payload: {size: 16}}
    - name: subscribers
      count: 50000
      mqtt: {keepAlive: 300s, cleanStart: true}
      subscribe:
        - {topic: "test/{i}", qos: 1}
  phases:
    - connect: {over: 50s}
    - publish: {duration: 30m}
    - disconnect: {over: 50s}
