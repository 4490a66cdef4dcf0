# Apps send commands to popular homes more than to others, hubs answer them, and a pool stores the
# answers. Hubs are on poor links, so they come and go. Try it small: throng run --scale 0.1
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: smart-home
spec:
  target:
    brokerCluster: quickstart
  seed: 7
  groups:
    - name: apps
      count: 50
      publish:
        - topic: "home/{t}/command"
          topics: {count: 2000, pick: zipf}
          qos: 1
          rate: 200
          gaps: {distribution: exponential}
          payload: {format: json, sizes: [{min: 80, max: 400}]}
    - name: hubs
      count: 2000
      mqtt: {sessionExpiry: 10m}
      reconnect: {after: 1s, upTo: 30s}
      churn: {every: 2m, away: 2s}
      subscribe:
        - {topic: "home/{i}/command", qos: 1}
      publish:
        - topic: "home/{i}/state"
          qos: 1
          reactTo: {topic: "home/{i}/command", delay: 20ms, distribution: exponential}
    - name: store
      count: 20
      subscribe:
        - {topic: "$share/store/home/+/state", qos: 1}
  phases:
    - connect: {over: 5s}
    - publish: {duration: 30s, warmup: 10%}
  abortUnless:
    - "messages.lost < 1%"
  thresholds:
    - "latency.roundTrip.within(500ms) >= 90%"
    - "messages.lost == 0"
