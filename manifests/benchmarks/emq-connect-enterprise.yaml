# Open MQTT Benchmark Suite (EMQ), enterprise: 1,000,000 connections in 200 seconds.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: emq-connect-enterprise}
spec:
  engine: emqx
  # Our choice, so that the pod lands on a node that can hold the connections.
  resources: {requests: {memory: 16Gi}}
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: emq-connect-enterprise}
spec:
  target: {brokerCluster: emq-connect-enterprise}
  groups:
    - name: clients
      count: 1000000
      mqtt: {keepAlive: 300s, cleanStart: true}
  phases:
    - connect: {over: 200s}
    - wait: 30m
    - disconnect: {over: 200s}
