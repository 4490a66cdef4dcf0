# HiveMQ, "Achieving 200 Million Concurrent Connections": 500,000 messages a second in, and as many out.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: hivemq-200-million}
spec:
  # HiveMQ clusters only with a licence. With one, set engine: hivemq, license and acceptEula.
  engine: emqx
  replicas: 40
  # Our choice: 5,000,000 connections at the published 13 KB.
  resources: {requests: {memory: 65G}}
  # A generator has about 28,000 source ports for each port of each node.
  ports: [1883, 1884, 1885, 1886]
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: hivemq-200-million}
spec:
  target: {brokerCluster: hivemq-200-million}
  groups:
    - name: publishers
      count: 20000000
      mqtt: {version: "5", keepAlive: 30m, cleanStart: false, sessionExpiry: 24h}
      reconnect: {}
      publish:
        - {topic: "t-{t:09}", topics: {count: 180000000}, qos: 1, every: 40s, payload: {size: 16}}
    - name: subscribers
      count: 180000000
      clientId: "c-{i:09}"
      mqtt: {version: "5", keepAlive: 30m, cleanStart: false, sessionExpiry: 24h}
      reconnect: {}
      subscribe:
        - {topic: "t-{i:09}", qos: 2}
  phases:
    - connect: {over: 200s, groups: [publishers]}
    - connect: {over: 2000s, groups: [subscribers]}
    - wait: 30s
    - publish: {duration: 1200s}
    - wait: 30s
    - disconnect: {over: 420s, groups: [subscribers]}
  generators: {replicas: 50}
