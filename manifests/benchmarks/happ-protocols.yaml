# Happ et al., "Meeting IoT Platform Requirements with Open Pub/Sub Solutions" (2016):
# the load of happ-weather.yaml over all four protocols. It starts at one gateway, which was XMPP's limit.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: happ-zeromq}
spec: {engine: zeromq}
---
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: happ-mosquitto}
spec: {engine: mosquitto}
---
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: happ-rabbitmq}
spec: {engine: rabbitmq}
---
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata: {name: happ-ejabberd}
spec: {engine: ejabberd}
---
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata: {name: happ-protocols}
spec:
  loadTest:
    groups:
      - name: gateways
        count: 1
        publish:
          - topic: "weather/{i}"
            every: 1ms
            gaps: {distribution: exponential}
            payload: {size: 36}
      - name: subscribers
        count: 1
        subscribe:
          - {topic: "weather/{i}"}
    phases:
      - connect: {over: 10s}
      - publish: {duration: 5m, warmup: 10%}
      - disconnect: {over: 5s}
    thresholds:
      - "messages.sent >= 99.9%"
      - "messages.lost < 0.1%"
      - "latency.endToEnd.p99 < 1s"
  sweep:
    target:
      - {brokerCluster: happ-zeromq, protocol: zmq}
      - {brokerCluster: happ-mosquitto, protocol: mqtt}
      - {brokerCluster: happ-rabbitmq, protocol: amqp}
      - {brokerCluster: happ-ejabberd, protocol: xmpp}
  search: {raise: connections, maxFactor: 600}
  repeats: 8
  coolDown: 30s
