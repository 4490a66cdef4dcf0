# It has every kind of latency, and is stopped once the worker's metrics are read.
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: metrics}
spec:
  target: {brokerCluster: embedded}
  generators: {replicas: 1}
  groups:
    - name: asking
      count: 1
      publish: [{topic: ask, qos: 1, every: 100ms}]
      subscribe: [{topic: answer, qos: 1}]
    - name: answering
      count: 1
      subscribe: [{topic: ask, qos: 1}]
      publish: [{topic: answer, qos: 1, reactTo: {topic: ask}}]
  phases: [{connect: {}}, {publish: {duration: 2m}}]
