# The load of hivemq-threading.yaml, which should hold through a network disruption and a rolling upgrade.
# Our choice: the faults' times, and a cut between clients and broker as the disruption.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: hivemq-disruption}
spec:
  # HiveMQ clusters only with a licence. With one, set engine: hivemq, license and acceptEula.
  engine: emqx
  replicas: 4
  resources: {requests: {cpu: 32}, limits: {cpu: 32}}
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: hivemq-disruption}
spec:
  target: {brokerCluster: hivemq-disruption}
  groups:
    - name: clients
      count: 4000
      mqtt: {sessionExpiry: 10m}
      reconnect: {}
      publish:
        - {topic: "loop/{i}", qos: 1, window: 1, payload: {size: 64}}
      subscribe:
        - {topic: "loop/{i}", qos: 1}
  phases:
    - connect: {over: 10s}
    - publish: {duration: 10m, warmup: 10%}
    - disconnect: {over: 10s}
  faults:
    - {at: 2m, cutLinks: {duration: 10s}}
    # To change versions on the way, write upgrade: {image: …} in its place.
    - {at: 4m, restart: {}}
  thresholds:
    - "messages.lost == 0"
  # A plan cannot size a closed loop. These carry the published 600,000 messages a second.
  generators: {replicas: 20}
