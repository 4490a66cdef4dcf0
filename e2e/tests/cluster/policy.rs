//! The admission policy that docs/security.md offers.

use serde_json::{Value, json};

use crate::support::{
    Namespace, broker_cluster, eventually, experiment, kubectl, load_test, repository_file,
    small_spec, try_kubectl,
};

fn dry_run(namespace: &Namespace, manifest: &Value) -> Result<String, String> {
    let create = ["create", "--namespace", &namespace.name, "--dry-run=server", "--filename=-"];
    try_kubectl(&create, &manifest.to_string())
}

fn with(manifest: &Value, field: &str, value: Value) -> Value {
    let mut manifest = manifest.clone();
    manifest["spec"][field] = value;
    manifest
}

#[test]
fn a_confined_namespace_takes_no_pod_template_url_or_image() {
    let (confined, free) = (Namespace::new(), Namespace::new());
    let policy = format!("--filename={}", repository_file("manifests/admission-policy.yaml"));
    kubectl(&["apply", &policy]);
    kubectl(&["label", "namespace", &confined.name, "throng.dev/confined=true"]);

    let (test, broker) = (load_test("plain", small_spec("plain", 1)), broker_cluster("mosquitto"));
    let template = json!({"spec": {"serviceAccountName": "other"}});
    let series =
        experiment("series", json!({"loadTest": {"target": {}}, "brokerCluster": broker["spec"]}));
    for (manifest, words) in [
        (with(&test, "generators", json!({"podTemplate": template})), "a podTemplate is not"),
        (with(&test, "target", json!({"urls": ["mqtt://127.0.0.1"]})), "must be a brokerCluster"),
        (with(&broker, "podTemplate", template.clone()), "a podTemplate is not"),
        (with(&broker, "image", json!("localhost/other")), "own image"),
        (with(&broker, "config", json!("log_type all")), "own image, command or config"),
        (with(&series, "loadTest", json!({"generators": {"podTemplate": {}}})), "a podTemplate is"),
        (with(&series, "loadTest", json!({"target": {"urls": ["x"]}})), "must be a brokerCluster"),
        (with(&series, "brokerCluster", json!({"image": "localhost/other"})), "own image"),
    ] {
        let refusal = eventually("the policy to hold", || dry_run(&confined, &manifest).err());
        assert!(refusal.contains(words), "{refusal}");
        dry_run(&free, &manifest).unwrap();
    }
    dry_run(&confined, &test).unwrap();
    dry_run(&confined, &broker).unwrap();
    dry_run(&confined, &series).unwrap();
    kubectl(&["delete", &policy]);
}
