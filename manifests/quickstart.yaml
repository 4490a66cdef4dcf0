# On a laptop:   throng run manifests/quickstart.yaml   (the embedded broker stands in for Mosquitto)
# On a cluster:  kubectl apply -f manifests/quickstart.yaml && kubectl get loadtests -w
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata:
  name: quickstart
spec:
  engine: mosquitto
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: quickstart
spec:
  target:
    brokerCluster: quickstart
  groups:
    - name: sensors
      count: 500
      publish:
        - topic: "plant/{i}/temperature"
          qos: 1
          every: 1s
          payload: {size: 256}
    - name: dashboards
      count: 2
      subscribe:
        - {topic: "plant/+/temperature", qos: 1}
  phases:
    - connect: {over: 2s}
    - publish: {duration: 10s, warmup: 10%}
    - disconnect: {over: 1s}
  generators:
    connectionsPerPod: 200
  thresholds:
    - "latency.endToEnd.p99 < 500ms"
    - "messages.lost == 0"
