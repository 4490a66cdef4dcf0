# ComBench (University of Würzburg): a CoAP observer whose link narrows, and widens again.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: combench-bandwidth}
spec:
  engine: coap
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: combench-bandwidth}
spec:
  target: {brokerCluster: combench-bandwidth}
  groups:
    - name: publisher
      count: 1
      publish:
        - {topic: data, qos: 1, every: 15ms, payload: {size: 1000}}
    - name: subscriber
      count: 1
      network:
        bandwidth: 800kbit
        series:
          - {at: 20s, bandwidth: 240kbit}
          - {at: 50s, bandwidth: 16kbit}
          - {at: 80s, bandwidth: 4000kbit}
      subscribe:
        - {topic: data}
  phases:
    - connect: {}
    - publish: {duration: 120s}
    - disconnect: {}
