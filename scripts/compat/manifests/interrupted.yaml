# It gets SIGINT while it publishes.
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: interrupted}
spec:
  target: {brokerCluster: embedded}
  groups: [{name: apps, count: 2, publish: [{topic: "door/{i}", qos: 1, every: 250ms}]}]
  phases: [{connect: {}}, {publish: {duration: 1m}}]
