# Its target is replaced by a port that refuses connections.
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: refused}
spec:
  target: {brokerCluster: embedded}
  groups: [{name: apps, count: 2}]
  phases: [{connect: {}}]
