# As many fields of a result as one run can fill.
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: faults}
spec:
  target: {brokerCluster: embedded}
  seed: 3
  generators: {replicas: 2}
  rawLog: {limit: 12}
  groups:
    - name: apps
      count: 2
      publish: [{topic: "door/{i}/open", qos: 2, every: 250ms, retain: true, payload: {size: 80}}]
    - name: doors
      count: 2
      reconnect: {after: 200ms}
      network: {delay: 5ms}
      mqtt: {will: {topic: "door/{i}/gone"}}
      subscribe: [{topic: "door/{i}/open", qos: 1}]
      publish: [{topic: "door/{i}/state", qos: 1, reactTo: {topic: "door/{i}/open"}}]
    - name: panel
      count: 1
      subscribe: [{topic: "door/+/state", qos: 1}, {topic: "door/+/gone"}]
  phases:
    - connect: {}
    - publish: {duration: 8s, warmup: 500ms, drain: 1s}
    - disconnect: {}
  faults:
    - {at: 2s, cutLinks: {groups: [doors], duration: 500ms}}
    - {at: 5s, dropClients: {groups: [doors], share: 50%}}
  abortUnless: ["latency.ack.p50 < 5s"]
  thresholds: ["latency.roundTrip.within(2s) >= 50%", "groups[apps].messages.acked >= 99%"]
