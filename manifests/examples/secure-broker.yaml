# Mosquitto with TLS, a login and three ports. In the namespace `default`, first make its Secrets:
#   openssl req -x509 -newkey rsa:2048 -nodes -keyout tls.key -out tls.crt -subj /CN=vault \
#     -addext basicConstraints=CA:FALSE -addext 'subjectAltName=DNS:*.vault-nodes.default.svc'
#   kubectl create secret tls vault-tls --cert tls.crt --key tls.key
#   kubectl create secret generic vault-login --from-literal username=device \
#     --from-literal password="$(openssl rand -hex 16)"
apiVersion: throng.dev/v1alpha1
kind: BrokerCluster
metadata:
  name: vault
spec:
  engine: mosquitto
  ports: [8883, 8884, 8885]
  tls: {secretName: vault-tls}
  credentials: {secretName: vault-login}
---
apiVersion: throng.dev/v1alpha1
kind: LoadTest
metadata:
  name: secure-broker
spec:
  target:
    brokerCluster: vault
    tls:
      ca: {secret: {name: vault-tls, key: tls.crt}}
  groups:
    - name: devices
      count: 300
      credentials:
        usernameFrom: {secret: {name: vault-login, key: username}}
        password: {secret: {name: vault-login, key: password}}
      publish:
        - {topic: "device/{i}/echo", qos: 1}
      subscribe:
        - {topic: "device/{i}/echo", qos: 1}
  phases:
    - connect: {rate: 50}
    - publish: {duration: 30s}
    - disconnect: {over: 1s}
