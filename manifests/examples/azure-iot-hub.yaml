# Sensors that log in as devices of an Azure IoT Hub. `throng plan` says which hub they need.
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: azure-iot-hub
spec:
  target:
    azureIotHub:
      connectionString: {env: IOTHUB_CONNECTION_STRING, secret: {name: iot-hub, key: connection-string}}
      tokenLifetime: 1h
    # A stand-in on this machine. Without this line, the load goes to the hub itself.
    urls: ["mqtts://127.0.0.1:8883"]
  groups:
    - name: sensors
      count: 1000
      # The devices must exist in the hub.
      clientId: "sensor-{i:04}"
      mqtt: {version: "3.1.1"}
      publish:
        - {topic: "devices/sensor-{i:04}/messages/events/", qos: 1, every: 200ms, payload: {size: 2KiB}}
  phases:
    - connect: {rate: 100}
    - publish: {duration: 2m, warmup: 5%}
    - disconnect: {over: 5s}
  thresholds:
    - "latency.ack.p99 < 300ms"
