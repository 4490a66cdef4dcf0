# Tests a broker that is already running. `throng run --target URL` names another.
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: own-broker
spec:
  target:
    urls: ["mqtt://127.0.0.1:1883"]
  groups:
    # Each device reports to its gateway, and takes commands on a topic of its own.
    - name: devices
      count: 400
      clientId: "device-{i:04}"
      mqtt: {version: "3.1.1", keepAlive: 30s}
      publish:
        - {topic: "site/{i / 100}/device/{i}/state", qos: 1, every: 2s, payload: {size: 512}}
      subscribe:
        - {topic: "site/{i / 100}/command", qos: 1}
    - name: gateways
      count: 4
      publish:
        - {topic: "site/{i}/command", qos: 1, every: 10s}
      subscribe:
        - {topic: "site/{i}/device/+/state", qos: 1}
  phases:
    - connect: {rate: 200}
    - publish: {duration: 30s, warmup: 2s}
    - disconnect: {over: 1s}
  thresholds:
    - "groups[gateways].latency.endToEnd.p99 < 100ms"
    - "messages.lost < 0.1%"
