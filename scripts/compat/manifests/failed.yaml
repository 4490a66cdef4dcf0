# A threshold that is missed, and one that is not measured.
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: failed}
spec:
  target: {brokerCluster: embedded}
  groups: [{name: apps, count: 2, publish: [{topic: "door/{i}", qos: 1, every: 250ms}]}]
  phases: [{connect: {}}, {publish: {duration: 1s}}]
  thresholds: ["messages.sent > 1000", "messages.lost == 0"]
