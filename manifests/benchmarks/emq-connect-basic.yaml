# Open MQTT Benchmark Suite (EMQ), basic: 10,000 connections in 100 seconds.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: emq-connect-basic}
spec:
  engine: emqx
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata: {name: emq-connect-basic}
spec:
  target: {brokerCluster: emq-connect-basic}
  groups:
    - name: clients
      count: 10000
      mqtt: {keepAlive: 300s, cleanStart: true}
  phases:
    - connect: {over: 100s}
    - wait: 30m
    - disconnect: {over: 100s}
