# HiveMQ, "Boosting MQTT Broker Efficiency With Improved Threading": a closed loop on 128 cores.
# Run it with two broker images, and give both results to `throng compare`.
# Our choice: 4,000 for "a few thousand" clients, the window, the size and the duration.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: hivemq-threading}
spec:
  # HiveMQ clusters only with a licence. With one, set engine: hivemq, license and acceptEula.
  engine: emqx
  replicas: 4
  resources: {requests: {cpu: 32}, limits: {cpu: 32}}
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: hivemq-threading}
spec:
  target: {brokerCluster: hivemq-threading}
  groups:
    - name: clients
      count: 4000
      publish:
        - {topic: "loop/{i}", qos: 1, window: 1, payload: {size: 64}}
      subscribe:
        - {topic: "loop/{i}", qos: 1}
  phases:
    - connect: {over: 10s}
    - publish: {duration: 10m, warmup: 10%}
    - disconnect: {over: 10s}
  # A plan cannot size a closed loop. These carry the published 600,000 messages a second.
  generators: {replicas: 20}
