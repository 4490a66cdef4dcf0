# ComBench (University of Würzburg): what TLS and each QoS cost one pair of MQTT clients.
# Our choice: both questions in one matrix, at the load of its TLS measurement.
apiVersion: throng.dev/v1alpha1
kind: Experiment
metadata: {name: combench-qos-tls}
spec:
  loadTest:
    groups:
      - name: publisher
        count: 1
        publish:
          - {topic: data, every: 10ms, payload: {size: 100}}
      - name: subscriber
        count: 1
        subscribe:
          # A message is delivered at the lower QoS, which is its own.
          - {topic: data, qos: 2}
    phases:
      - connect: {}
      - publish: {duration: 60s}
      - disconnect: {}
  sweep:
    "groups[publisher].publish[0].qos": [0, 1, 2]
    # A broker on this machine. As in ComBench, its certificate is not checked.
    target:
      - {urls: ["mqtt://127.0.0.1:1883"]}
      - {urls: ["mqtts://127.0.0.1:8883"], tls: {insecureSkipVerify: true}}
