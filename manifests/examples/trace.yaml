# A hundred gateways follow one recording, an hour of it in half a minute. For a cluster:
#   kubectl create configmap trace --from-file=trace.csv
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: trace
spec:
  target:
    brokerCluster: quickstart
  groups:
    - name: gateways
      count: 100
      publish:
        - topic: "gateway/{i}"
          qos: 1
          trace:
            from: {file: trace.csv, configMap: {name: trace, key: trace.csv}}
            speed: 120
    - name: archive
      count: 1
      subscribe:
        - {topic: "gateway/+", qos: 1}
