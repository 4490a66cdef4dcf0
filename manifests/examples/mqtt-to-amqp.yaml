# Devices publish over MQTT, and a pool of consumers reads their messages over AMQP from the same RabbitMQ.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata:
  name: bridge
spec:
  engine: rabbitmq
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: mqtt-to-amqp
spec:
  target: {brokerCluster: bridge}
  groups:
    - name: devices
      count: 300
      mqtt: {version: "3.1.1"}
      publish:
        - {topic: "plant/{i}/temperature", qos: 1, every: 2s}
    - name: consumers
      count: 3
      protocol: amqp
      amqp: {prefetch: 100}
      subscribe:
        - {topic: "$share/pool/plant/+/temperature", qos: 1}
