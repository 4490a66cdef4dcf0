# Halabi et al., "Viability of Azure IoT Hub …" (ICPE 2021): 27 million messages from each 1,000 sensors.
# Our choice: the size.
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata: {name: azure-fleet}
spec:
  loadTest:
    target:
      azureIotHub:
        connectionString: {env: IOTHUB_CONNECTION_STRING, secret: {name: iot-hub, key: connection-string}}
        tokenLifetime: 2h
      # A stand-in on this machine. Without this line, the load goes to the hub itself.
      urls: ["mqtts://127.0.0.1:8883"]
    groups:
      - name: sensors
        count: 1000
        clientId: "sensor-{i:04}"
        mqtt: {version: "3.1.1"}
        publish:
          - topic: "devices/sensor-{i:04}/messages/events/"
            qos: 1
            every: 200ms
            payload: {format: json, size: 2048}
    phases:
      - connect: {rate: 100}
      - publish: {duration: 90m, warmup: 5%}
      - disconnect: {rate: 100}
    generators: {connectionsPerPod: 1000}
  sweep:
    "groups[sensors].count": [1000, 2000, 4000]
