# Meters on a thin mobile link that gets worse, goes away for a while, and then drops half of them.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata:
  name: grid
spec:
  engine: mosquitto
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: bad-network
spec:
  target: {brokerCluster: grid}
  groups:
    - name: meters
      count: 200
      mqtt: {cleanStart: false}
      reconnect: {after: 1s}
      network:
        delay: 100ms
        jitter: 10ms
        up: {bandwidth: 100kbit}
        down: {bandwidth: 1Mbit}
        # `loss: 5%` would drop packets too, and takes NET_ADMIN.
        series:
          - {at: 10s, delay: 300ms}
          - {at: 15s, delay: 100ms}
      publish:
        - {topic: "grid/{i}/reading", qos: 1, every: 1s}
    - name: billing
      count: 1
      subscribe:
        - {topic: "grid/+/reading", qos: 1}
  phases:
    - connect: {over: 2s}
    - publish: {duration: 40s}
    - disconnect: {over: 1s}
  faults:
    - {at: 20s, cutLinks: {groups: [meters], duration: 5s}}
    - {at: 32s, dropClients: {groups: [meters], share: 50%}}
