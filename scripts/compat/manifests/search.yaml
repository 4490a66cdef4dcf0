# The threshold puts the limit at the same load on any machine.
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata: {name: search}
spec:
  loadTest:
    target: {brokerCluster: embedded}
    groups: [{name: apps, count: 2, publish: [{topic: "door/{i}", qos: 1, rate: 20}]}]
    phases: [{connect: {}}, {publish: {duration: 1s}}]
    thresholds: ["messages.sent < 35"]
  search: {raise: rate, precision: 50%}
