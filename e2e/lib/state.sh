# shellcheck shell=bash
# The cluster's folder. The node sees its lib/ as /var/lib and its log/ as /var/log.

cluster=${THRONG_CLUSTER:-dev}
[[ $cluster =~ ^[a-z0-9-]+$ ]] || die "THRONG_CLUSTER may hold only a-z, 0-9 and -"
state=$(realpath -m "$cache/clusters/$cluster" 2>/dev/null) || state=$cache/clusters/$cluster
kubeconfig=$state/lib/config/kubeconfig

# Holds off any other `up` or `down` of this cluster until the script ends.
state_lock() {
  mkdir -p "$cache/clusters"
  exec 9>"$state.lock"
  flock --nonblock 9 && return
  say "Waiting for another e2e/cluster command"
  flock --wait 1800 9 || die "another e2e/cluster command has held $state.lock for 30 minutes"
}

# state_create TOOL_FOLDER…
state_create() {
  local folder
  case $state in
    /run/* | /var/lib/* | /var/log/*) die "the node mounts over $state; set THRONG_CACHE to another place" ;;
  esac
  mkdir -m 700 "$state"
  mkdir "$state"/{bin,lib,log}
  for folder in "$@"; do
    ln -s "$folder"/* "$state/bin/"
  done
  cp -r "$root/e2e/lib/config" "$state/lib/config"
  (cd "$state/lib/config" && write_credentials)
}

# The components and the tests share one administrator's token. Pods get service
# account tokens, so the operator is held to the chart's RBAC rules.
write_credentials() {
  local token
  token=$(openssl rand -hex 16)
  echo "$token,admin,admin,system:masters" >tokens.csv
  openssl ecparam -name prime256v1 -genkey -noout -out tls.key
  openssl ecparam -name prime256v1 -genkey -noout -out service-accounts.key
  # Pods trust ca.crt; a leaf that is its own CA would be refused by rustls.
  openssl ecparam -name prime256v1 -genkey -noout -out ca.key
  openssl req -x509 -key ca.key -subj /CN=throng-e2e-ca -days 365 -out ca.crt
  openssl req -x509 -key tls.key -CA ca.crt -CAkey ca.key -subj /CN=kube-apiserver -days 365 -out tls.crt \
    -addext basicConstraints=critical,CA:FALSE \
    -addext subjectAltName=IP:127.0.0.1,IP:10.244.0.1,IP:10.96.0.1,DNS:kubernetes.default.svc 2>"$state/log/openssl.log" ||
    die "could not sign the API server's certificate: $(<"$state/log/openssl.log")"
  cat >kubeconfig <<EOF
apiVersion: v1
kind: Config
current-context: throng-e2e
contexts:
  - name: throng-e2e
    context: {cluster: throng-e2e, user: admin}
clusters:
  - name: throng-e2e
    cluster:
      server: https://127.0.0.1:6443
      certificate-authority-data: $(base64 -w0 ca.crt)
users:
  - name: admin
    user: {token: "$token"}
EOF
  chmod 600 kubeconfig
}
