# Throng's own image is the meter beside the first broker, and the whole of the second.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: mosquitto}
spec: {engine: mosquitto}
---
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: embedded}
spec: {engine: embedded, meter: false}
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: finished}
spec:
  target: {brokerCluster: mosquitto}
  generators: {replicas: 2}
  rawLog: {}
  groups:
    - {name: doors, count: 10, reconnect: {}, publish: [{topic: "door/{i}", qos: 1}]}
    - {name: panel, count: 1, subscribe: [{topic: "door/+", qos: 1}]}
  phases: [{connect: {}}, {publish: {duration: 5s}}]
  faults: [{at: 2s, dropClients: {groups: [doors], share: 50%}}]
  thresholds: ["messages.received > 0"]
---
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata: {name: swept}
spec:
  brokerCluster: {engine: mosquitto}
  loadTest:
    groups: [{name: doors, count: 10, publish: [{topic: "door/{i}"}]}]
    phases: [{connect: {}}, {publish: {duration: 2s}}]
  sweep: {"groups[doors].publish[0].qos": [0, 1]}
