# Open MQTT Benchmark Suite (EMQ), enterprise: five publishers to 1,000 subscribers.
# Our choice: the time to connect.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: emq-fan-out-enterprise}
spec:
  engine: emqx
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: emq-fan-out-enterprise}
spec:
  target: {brokerCluster: emq-fan-out-enterprise}
  groups:
    - name: publishers
      count: 5
      mqtt: {keepAlive: 300s, cleanStart: true}
      publish:
        - {topic: "test/{i}", qos: 1, every: 20ms, payload: {size: 16}}
    - name: subscribers
      count: 1000
      mqtt: {keepAlive: 300s, cleanStart: true}
      subscribe:
        - {topic: "test/0", qos: 1}
        - {topic: "test/1", qos: 1}
        - {topic: "test/2", qos: 1}
        - {topic: "test/3", qos: 1}
        - {topic: "test/4", qos: 1}
  phases:
    - connect: {over: 10s}
    - publish: {duration: 30m}
    - disconnect: {over: 10s}
