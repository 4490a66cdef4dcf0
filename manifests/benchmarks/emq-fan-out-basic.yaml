# Open MQTT Benchmark Suite (EMQ), basic: one publisher to 1,000 subscribers.
# Our choice: the time to connect.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: emq-fan-out-basic}
spec:
  engine: emqx
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: emq-fan-out-basic}
spec:
  target: {brokerCluster: emq-fan-out-basic}
  groups:
    - name: publishers
      count: 1
      mqtt: {keepAlive: 300s, cleanStart: true}
      publish:
        - {topic: "test/{i}", qos: 1, every: 1s, payload: {size: 16}}
    - name: subscribers
      count: 1000
      mqtt: {keepAlive: 300s, cleanStart: true}
      subscribe:
        - {topic: "test/0", qos: 1}
  phases:
    - connect: {over: 10s}
    - publish: {duration: 30m}
    - disconnect: {over: 10s}
