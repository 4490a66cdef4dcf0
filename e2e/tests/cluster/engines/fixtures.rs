//! The Secrets and the volume that a user would bring.

use std::process::Command;

use serde_json::{Value, json};

use super::lab::Lab;
use crate::support::{eventually, kubectl, text, try_kubectl};

/// It must come through a shell, JSON and each engine's own format as it is.
pub(super) const PASSWORD: &str = r#"p@ss "w\ord" $HOME $(id) `id` #;%s"#;

impl Lab {
    fn add_secret(&self, name: &str, data: Value) {
        let metadata = json!({"name": name});
        self.apply(&json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": data}));
    }

    pub(super) fn add_login(&self) -> Value {
        self.add_secret("login", json!({"username": "ann", "password": PASSWORD}));
        json!({"secretName": "login"})
    }

    pub(super) fn add_license(&self) -> Value {
        self.add_secret("license", json!({"license": "not a real one"}));
        json!({"secretName": "license"})
    }

    /// Self-signed, for the names that docs/brokers.md asks for.
    pub(super) fn add_certificate(&self, rsa_bits: u16) -> Value {
        let request = format!(
            "req -x509 -newkey rsa:{rsa_bits} -nodes -keyout /dev/stdout -days 1 -subj /CN=broker \
             -addext basicConstraints=critical,CA:FALSE \
             -addext subjectAltName=DNS:*.broker-nodes.{0}.svc,DNS:broker.{0}.svc",
            self.name
        );
        let output = Command::new("openssl").args(request.split_whitespace()).output();
        let output = output.expect("install openssl");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let pem = String::from_utf8(output.stdout).unwrap();
        let (key, certificate) = pem.split_at(pem.find("-----BEGIN CERTIFICATE").unwrap());
        self.add_secret("certificate", json!({"tls.key": key, "tls.crt": certificate}));
        json!({"secretName": "certificate"})
    }

    /// A volume in a folder of root's, in a class of its own. It goes with the namespace.
    pub(super) fn add_volume(&self) -> Value {
        let name = &self.name;
        let path = format!("/var/lib/{name}");
        let owner = self.as_owner();
        let metadata = json!({"name": name, "ownerReferences": [owner]});
        let create = |manifest: Value| {
            try_kubectl(&["create", "--namespace=default", "--filename=-"], &manifest.to_string())
                .expect("the manifest is accepted")
        };
        // The kubelet makes the folder for this pod before it finds that there is no image.
        create(json!({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": {
            "volumes": [{"name": "data", "hostPath": {"path": path, "type": "DirectoryOrCreate"}}],
            "containers": [{
                "name": "none", "image": "localhost/absent:test", "imagePullPolicy": "Never",
                "volumeMounts": [{"name": "data", "mountPath": "/data"}],
            }],
        }}));
        let node = eventually("the volume's folder", || {
            let pod = kubectl(&["get", "pod", name, "--namespace=default", "--output=json"]);
            let made = pod.contains("ErrImageNeverPull");
            let pod: Value = serde_json::from_str(&pod).unwrap();
            made.then(|| text(&pod["spec"]["nodeName"]).to_owned())
        });
        let here = json!({"key": "kubernetes.io/hostname", "operator": "In", "values": [node]});
        create(
            json!({"apiVersion": "v1", "kind": "PersistentVolume", "metadata": metadata, "spec": {
                "storageClassName": name,
                "capacity": {"storage": "1Gi"},
                "accessModes": ["ReadWriteOnce"],
                "local": {"path": path},
                "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [here]}]}},
            }}),
        );
        json!({"size": "1Gi", "storageClassName": name})
    }
}

pub(super) fn trusting(mut spec: Value) -> Value {
    spec["target"]["tls"] = json!({"ca": {"secret": {"name": "certificate", "key": "tls.crt"}}});
    spec
}

pub(super) fn logged_in(mut spec: Value) -> Value {
    let source = |key| json!({"secret": {"name": "login", "key": key}});
    for group in spec["groups"].as_array_mut().unwrap() {
        group["credentials"] =
            json!({"usernameFrom": source("username"), "password": source("password")});
    }
    spec
}
