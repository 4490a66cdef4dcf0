# Open MQTT Benchmark Suite (EMQ), basic: 1,000 publishers to a pool of 5.
# Our choice: the time to connect.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: emq-fan-in-basic}
spec:
  engine: emqx
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: emq-fan-in-basic}
spec:
  target: {brokerCluster: emq-fan-in-basic}
  groups:
    - name: publishers
      count: 1000
      mqtt: {keepAlive: 300s, cleanStart: true}
      publish:
        - {topic: "test/{i}", qos: 1, every: 1s, payload: {size: 16}}
    - name: subscribers
      count: 5
      mqtt: {keepAlive: 300s, cleanStart: true}
      subscribe:
        - {topic: "$share/benchmark/test/#", qos: 1}
  phases:
    - connect: {over: 10s}
    - publish: {duration: 30m}
    - disconnect: {over: 10s}
