//! A sidecar with a shell. Throng's image has none, and kubectl alone can only stop a pod gracefully.

use serde_json::{Value, json};

use super::{Namespace, broker_cluster, kubectl};

/// Starts Mosquitto in the namespace, and borrows its image. It never ends by itself.
pub(crate) fn shell_container(namespace: &Namespace) -> Value {
    namespace.apply(&broker_cluster("mosquitto"));
    namespace.await_status("brokercluster/broker", |status| status["phase"] == "Ready");
    json!({
        "name": "shell",
        "image": namespace.get("pod/broker-0")["spec"]["containers"][0]["image"],
        "command": ["sleep", "3600"],
        "securityContext": {
            "runAsUser": 65532,
            "allowPrivilegeEscalation": false,
            "capabilities": {"drop": ["ALL"]},
        },
    })
}

/// The pod needs that sidecar, and `shareProcessNamespace`.
pub(crate) fn signal_throng(namespace: &str, pod: &str, signal: &str) {
    let script = r#"for process in /proc/[0-9]*; do
        [ "$(cat $process/comm)" = throng ] && kill -s "$0" "${process#/proc/}" && exit
    done; exit 1"#;
    let exec = ["exec", "--namespace", namespace, pod, "--container=shell", "--"];
    kubectl(&[&exec[..], &["sh", "-c", script, signal]].concat());
}
