# Check it:          throng plan THIS_FILE
# Run it here:       throng run THIS_FILE --output result.json
# Run it on a cluster that has Throng:  kubectl apply -f THIS_FILE
# Every field:       throng schema --format markdown

# The broker, on a cluster. `throng run` starts its embedded broker in place of this.
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata:
  name: starter
spec:
  engine: mosquitto
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: starter
spec:
  target:
    # For a broker that already runs, delete the BrokerCluster and write this in place of the next line:
    # urls: ["mqtt://127.0.0.1:1883"]
    brokerCluster: starter

  # Each client of a group holds one connection. {i} is its index in the group, from 0.
  groups:
    - name: sensors
      count: 100
      publish:
        - topic: "plant/{i}/temperature"
          qos: 1
          every: 1s               # for each client, so 100 messages a second in all
          payload: {size: 256}    # bytes
    - name: dashboards
      count: 1
      subscribe:
        - {topic: "plant/+/temperature", qos: 1}

  # Each phase starts when the one before has ended everywhere.
  phases:
    - connect: {over: 1s}         # includes subscribing
    - publish:
        duration: 5s
        warmup: 1s                # left out of latency and throughput
    - disconnect: {over: 1s}

  # Removes the sessions and retained messages that the run has made, so that the next starts afresh.
  cleanUp: true

  # If one is missed, the verdict is Failed and the exit status is 1.
  thresholds:
    - "latency.endToEnd.p99 < 500ms"
    - "messages.lost == 0"
