# shellcheck shell=bash
# Installs the chart into the cluster that kubectl and helm point at.

namespace='throng-system'

# The operator's namespace, held to the Pod Security level that the chart claims to meet.
namespace_manifest() {
  cat <<EOF
apiVersion: v1
kind: Namespace
metadata:
  name: $namespace
  labels:
    pod-security.kubernetes.io/enforce: restricted
EOF
}

# install_chart HELM_ARGUMENT…: installs or upgrades, and waits until the operator is ready.
install_chart() {
  say "Installing the chart into $namespace"
  namespace_manifest | kubectl apply --server-side -f - >/dev/null
  # Helm installs a chart's CRDs but never upgrades them.
  if kubectl get crd loadtests.throng.dev >/dev/null 2>&1; then
    kubectl apply --server-side --force-conflicts -f "$root/crds" >/dev/null
  fi
  if ! helm upgrade --install throng "$root/charts/throng" --namespace "$namespace" \
    --wait --timeout 3m "$@" >/dev/null; then
    describe_operator >&2
    die "the chart did not install, or the operator did not become ready"
  fi
}

# Prints what there is to know, even when some of it cannot be read.
describe_operator() {
  local ask=(kubectl --namespace "$namespace" --request-timeout 10s)
  "${ask[@]}" get pods || true
  "${ask[@]}" events | tail -n 20 || true
  "${ask[@]}" logs --selector app.kubernetes.io/name=throng --prefix --tail 100 || true
}
