# Two cells with repeats, a baseline and a cost.
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata: {name: sweep}
spec:
  loadTest:
    target: {brokerCluster: embedded}
    groups:
      - {name: apps, count: 2, publish: [{topic: "door/{i}", qos: 1, every: 100ms}]}
      - {name: panel, count: 1, subscribe: [{topic: "door/+", qos: 1}]}
    phases: [{connect: {}}, {publish: {duration: 1s}}]
  sweep: {"groups[apps].publish[0].payload.size": [64, 512]}
  repeats: 2
  baseline:
    values: {"groups[apps].publish[0].payload.size": 64}
    tolerances: ["messages.lost=10%"]
  cost: {pricePerNodeHour: 0.2, nodes: 1}
