# Today's workers, against a broker and a meter that the release started.
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: afterwards}
spec:
  target: {brokerCluster: mosquitto}
  groups: [{name: doors, count: 10, publish: [{topic: "door/{i}", qos: 1}]}]
  phases: [{connect: {}}, {publish: {duration: 5s}}]
