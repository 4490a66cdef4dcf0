# Halabi et al., "Viability of Azure IoT Hub …" (ICPE 2021): hubs with 4 to 32 partitions.
# Our choice: the steps between, the size, and the load of azure-sizes.yaml.
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata: {name: azure-partitions}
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
        count: 10
        clientId: "sensor-{i:04}"
        mqtt: {version: "3.1.1"}
        publish:
          - topic: "devices/sensor-{i:04}/messages/events/"
            qos: 1
            every: 200ms
            payload: {format: json, size: 2048}
    phases:
      - connect: {rate: 100}
      - publish: {duration: 120s, warmup: 5%}
      - disconnect: {rate: 100}
  sweep:
    # Partitions are a setting of the hub, so each cell has a hub of its own.
    target.azureIotHub.connectionString:
      - {env: IOTHUB_4_PARTITIONS, secret: {name: iot-hub, key: 4-partitions}}
      - {env: IOTHUB_8_PARTITIONS, secret: {name: iot-hub, key: 8-partitions}}
      - {env: IOTHUB_16_PARTITIONS, secret: {name: iot-hub, key: 16-partitions}}
      - {env: IOTHUB_32_PARTITIONS, secret: {name: iot-hub, key: 32-partitions}}
  repeats: 30
