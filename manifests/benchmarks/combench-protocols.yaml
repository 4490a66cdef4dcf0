# ComBench (University of Würzburg): one pair of clients, to compare MQTT, AMQP and CoAP.
# Choose the protocol with --target, or with the engine and target.protocol.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: combench-protocols}
spec:
  engine: mosquitto
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: combench-protocols}
spec:
  target: {brokerCluster: combench-protocols}
  groups:
    - name: publisher
      count: 1
      publish:
        - {topic: data, every: 100ms, payload: {size: 1000}}
    - name: subscriber
      count: 1
      subscribe:
        - {topic: data}
  phases:
    - connect: {}
    - publish: {duration: 60s}
    - disconnect: {}
