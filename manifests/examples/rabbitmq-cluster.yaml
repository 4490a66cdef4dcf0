# Three RabbitMQ nodes as one cluster. Most messages reach their subscriber through another node.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata:
  name: rabbit
spec:
  engine: rabbitmq
  replicas: 3
  # With a CPU limit or request, the result has messages per provisioned core.
  resources:
    requests: {cpu: 250m}
    limits: {cpu: 1, memory: 1Gi}
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: rabbitmq-cluster
spec:
  target: {brokerCluster: rabbit}
  groups:
    - name: sensors
      count: 300
      mqtt: {version: "3.1.1"}
      publish:
        - {topic: "plant/{i}/temperature", qos: 1, every: 2s}
    - name: dashboards
      count: 3
      mqtt: {version: "3.1.1"}
      subscribe:
        - {topic: "plant/+/temperature", qos: 1}
  phases:
    - connect: {over: 10s}
    - publish: {duration: 30s, warmup: 2s}
    - disconnect: {over: 2s}
