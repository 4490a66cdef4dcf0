# ComBench (University of Würzburg): a controller answers each temperature with a command.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: combench-smart-home}
spec:
  engine: mosquitto
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: combench-smart-home}
spec:
  target: {brokerCluster: combench-smart-home}
  groups:
    - name: rooms
      count: 1
      publish:
        - {topic: temperature/kitchen, every: 1s, payload: {size: 36}}
        - {topic: temperature/bedroom, every: 1s, gaps: {distribution: exponential}, payload: {size: 36}}
        - {topic: temperature/hall, every: 1500ms, payload: {size: 36}}
      subscribe: [{topic: heating/kitchen}, {topic: heating/bedroom}, {topic: heating/hall}]
    - name: controller
      count: 1
      subscribe: [{topic: temperature/kitchen}, {topic: temperature/bedroom}, {topic: temperature/hall}]
      publish:
        - {topic: heating/kitchen, reactTo: {topic: temperature/kitchen, delay: 100ms}, payload: {size: 36}}
        - {topic: heating/bedroom, reactTo: {topic: temperature/bedroom, delay: 100ms}, payload: {size: 36}}
        - {topic: heating/hall, reactTo: {topic: temperature/hall, delay: 100ms}, payload: {size: 36}}
  phases:
    - connect: {}
    - publish: {duration: 30s}
    - disconnect: {}
