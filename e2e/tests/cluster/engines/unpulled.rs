//! The engines whose images are not at hand, as far as they get without one: the API server and
//! Pod Security admit their pods, and the kubelet mounts every volume.

use serde_json::{Value, json};

use super::lab::Lab;
use crate::support::{broker_cluster, condition, eventually, text};

fn manifest(name: &str, mut spec: Value) -> Value {
    spec["image"] = json!("localhost/absent:test");
    spec["replicas"] = json!(2);
    spec["ports"] = json!([8883, 8884]);
    spec["podTemplate"] =
        json!({"spec": {"containers": [{"name": "broker", "imagePullPolicy": "Never"}]}});
    let mut broker = broker_cluster("");
    (broker["metadata"]["name"], broker["spec"]) = (json!(name), spec);
    broker
}

#[test]
fn emqx_vernemq_and_enterprise_hivemq_lack_only_their_images_and_the_users_consent() {
    let lab = Lab::new();
    let (tls, login, license) = (lab.add_certificate(2048), lab.add_login(), lab.add_license());
    let mut brokers = [
        ("emqx", json!({"engine": "emqx", "tls": tls, "credentials": login, "license": license})),
        ("vernemq", json!({"engine": "vernemq", "tls": tls, "credentials": login})),
        ("hivemq", json!({"engine": "hivemq", "tls": tls, "license": license})),
    ];
    let stalled = |name: &str| {
        let object = format!("brokercluster/{name}");
        let status = lab.await_status(&object, |status| status["phase"] == "Stalled");
        condition(&status, "Stalled").clone()
    };
    for (name, spec) in &mut brokers[1..] {
        lab.apply(&manifest(name, spec.clone()));
        assert!(text(&stalled(name)["message"]).starts_with("spec.acceptEula: "));
        spec["acceptEula"] = json!(true);
    }
    assert_eq!(lab.get("statefulsets")["items"], json!([]));

    for (name, spec) in &brokers {
        lab.apply(&manifest(name, spec.clone()));
    }
    for (name, _) in &brokers {
        assert_eq!(stalled(name)["reason"], "ErrImageNeverPull", "{name}");
    }
    eventually("two pods of each", || {
        (lab.get("pods")["items"].as_array()?.len() == 6).then_some(())
    });
}
