# Devices with a certificate and a password each, over TLS and secure WebSockets.
# `throng run` reads each `file` or `env`, and a cluster each `secret` or `configMap`.
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: secure-fleet
spec:
  target:
    urls: ["mqtts://127.0.0.1:8883", "wss://127.0.0.1:8084/mqtt"]
    tls:
      ca: {file: ca.crt, configMap: {name: broker-ca, key: ca.crt}}
      serverName: broker.test
  groups:
    - name: devices
      count: 200
      credentials:
        list: {file: devices.csv, secret: {name: devices, key: devices.csv}}
        clientCertificate:
          chain: {file: devices.crt, secret: {name: devices, key: tls.crt}}
          key: {file: devices.key, secret: {name: devices, key: tls.key}}
          perClient: true
      publish:
        - {topic: "plant/{i}/state", qos: 1}
    - name: dashboards
      count: 2
      credentials:
        username: "dashboard-{i}"
        password: {env: DASHBOARD_PASSWORD, secret: {name: dashboards, key: password}}
      subscribe:
        - {topic: "plant/+/state", qos: 1}
  phases:
    - connect: {rate: 100}
    - publish: {duration: 30s}
    - disconnect: {over: 1s}
