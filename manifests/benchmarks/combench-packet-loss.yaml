# ComBench (University of Würzburg): a subscriber whose link loses packets.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: combench-packet-loss}
spec:
  engine: mosquitto
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: combench-packet-loss}
spec:
  target: {brokerCluster: combench-packet-loss}
  groups:
    - name: publisher
      count: 1
      publish:
        - {topic: data, every: 100ms, payload: {size: 100}}
    - name: subscriber
      count: 1
      network: {loss: 5%}
      subscribe:
        - {topic: data}
  phases:
    - connect: {}
    - publish: {duration: 20s}
    - disconnect: {}
