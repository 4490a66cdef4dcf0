# One of three RabbitMQ nodes is killed while clients publish. It needs a cluster.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata:
  name: fragile
spec:
  engine: rabbitmq
  replicas: 3
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: node-failure
spec:
  target: {brokerCluster: fragile}
  groups:
    - name: sensors
      count: 300
      mqtt: {version: "3.1.1"}
      reconnect: {}
      publish:
        - {topic: "plant/{i}/temperature", qos: 1, every: 1s}
    - name: dashboards
      count: 3
      mqtt: {version: "3.1.1"}
      reconnect: {}
      subscribe:
        - {topic: "plant/+/temperature", qos: 1}
  phases:
    - connect: {over: 10s}
    - publish: {duration: 90s}
    - disconnect: {over: 2s}
  faults:
    - {at: 20s, killPod: {node: 1}}
  thresholds:
    - "messages.acked > 99%"
    - "messages.lost < 1%"
