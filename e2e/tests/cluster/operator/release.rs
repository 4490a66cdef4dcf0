//! The Helm release that all tests share, which one may change and must restore.

use std::process::Command;

use serde_json::json;

use crate::support::{
    Namespace, eventually, kubectl, repository_file, shell_container, signal_throng, try_kubectl,
    try_run, within_deadline,
};

pub(super) const SYSTEM: &str = "--namespace=throng-system";
pub(super) const LEASE: &str = "lease/throng-operator";

pub(super) struct Release {
    values: String,
}

fn helm(args: &[&str], input: &str) -> Result<String, String> {
    try_run(Command::new("helm").arg(SYSTEM).args(args), input)
}

/// The names of the chart's objects of these kinds.
pub(super) fn installed(kinds: &str) -> Result<String, String> {
    let ours = "--selector=app.kubernetes.io/name=throng";
    try_kubectl(&["get", kinds, "--all-namespaces", ours, "--output=name"], "")
}

impl Release {
    pub(super) fn save() -> Self {
        let enforced = r"--output=jsonpath={.metadata.labels.pod-security\.kubernetes\.io/enforce}";
        assert_eq!(kubectl(&["get", "namespace/throng-system", enforced]), "restricted");
        Self { values: helm(&["get", "values", "throng", "--output=yaml"], "").expect("a release") }
    }

    /// Installs or upgrades, with the values that it had and these flags.
    pub(super) fn install(&self, flags: &[&str]) -> Result<String, String> {
        let upgrade = ["upgrade", "--install", "throng", &repository_file("charts/throng")];
        let how = ["--reset-values", "--values=-", "--wait", "--timeout=3m"];
        helm(&[&upgrade, &how, flags].concat(), &self.values)
    }

    /// Makes [`signal`] possible, and starts Mosquitto in the namespace.
    pub(super) fn add_shell(&self, namespace: &Namespace) {
        let pod =
            json!({"shareProcessNamespace": true, "containers": [shell_container(namespace)]});
        let patch = json!({"spec": {"template": {"spec": pod}}}).to_string();
        kubectl(&[SYSTEM, "patch", "deployment/throng-operator", "--patch", &patch]);
    }

    /// Fails unless nothing of it is left.
    pub(super) fn uninstall(&self) -> Result<String, String> {
        helm(&["uninstall", "throng", "--ignore-not-found", "--cascade=foreground"], "")?;
        // Helm's own wait can end before they have gone, and an install would then adopt them.
        let kinds = "all,serviceaccounts,roles,rolebindings,clusterroles,clusterrolebindings";
        within_deadline(|| installed(kinds).ok().filter(String::is_empty))
            .ok_or("the release's objects have not all gone")?;
        // The leader may lose its rights before it can release this, and the next would wait.
        try_kubectl(&[SYSTEM, "delete", LEASE, "--ignore-not-found"], "")
    }
}

impl Drop for Release {
    fn drop(&mut self) {
        // An upgrade would keep what was changed behind Helm's back.
        let restore = || self.uninstall().and_then(|_| self.install(&[]));
        // Every later test needs the operator, so that is worth a second try.
        match restore().inspect_err(|error| eprintln!("{error}")).or_else(|_| restore()) {
            Ok(_) => {}
            Err(error) if std::thread::panicking() => {
                eprintln!("the operator is not back: {error}")
            }
            Err(error) => panic!("the operator is not back: {error}"),
        }
    }
}

/// Waits until no pod of an earlier rollout is left, and gives the names of the two that are.
pub(super) fn replicas() -> [String; 2] {
    kubectl(&[SYSTEM, "rollout", "status", "deployment/throng-operator", "--timeout=3m"]);
    eventually("two operator pods", || {
        let names =
            kubectl(&[SYSTEM, "get", "pods", "--output=jsonpath={.items[*].metadata.name}"]);
        names.split_whitespace().map(String::from).collect::<Vec<_>>().try_into().ok()
    })
}

pub(super) fn signal(pod: &str, name: &str) {
    signal_throng("throng-system", pod, name);
}
