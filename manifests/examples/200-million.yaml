# A fleet far too large for one machine. `throng plan` says what it would take.
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: two-hundred-million
spec:
  target:
    brokerCluster: large
  groups:
    - name: publishers
      count: 20000000
      clientId: "p-{i:09}"
      mqtt: {keepAlive: 30m}
      publish:
        - {topic: "t-{i:09}", qos: 1, every: 40s, payload: {size: 16}}
    - name: subscribers
      count: 180000000
      clientId: "c-{i:09}"
      mqtt: {keepAlive: 30m}
      subscribe:
        - {topic: "t-{i:09}", qos: 2}
  phases:
    - connect: {over: 200s, groups: [publishers]}
    - connect: {over: 2000s, groups: [subscribers]}
    - wait: 30s
    - publish: {duration: 1200s, drain: 30s}
    - disconnect: {over: 420s}
