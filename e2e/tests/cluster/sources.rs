//! Secrets and ConfigMaps as a spec's sources, and the namespace as their boundary.

use serde_json::{Value, json};

use crate::support::{Namespace, broker_cluster, load_test, small_spec};

fn reading(source: Value) -> Value {
    let mut spec = small_spec("reader", 1);
    spec["groups"][0]["credentials"] = json!({"username": "ann", "password": source});
    spec["policy"] = json!({"startTimeout": "3s"});
    spec
}

#[test]
fn nothing_is_found_outside_the_namespace_and_what_is_missing_is_named() {
    let (own, other) = (Namespace::new(), Namespace::new());
    other.apply(&broker_cluster("mosquitto"));
    other.kubectl(&["create", "secret", "generic", "theirs", "--from-literal=password=hunter2"]);
    own.kubectl(&["create", "secret", "generic", "ours", "--from-literal=password=hunter2"]);
    let from = |name: &str, key: &str| reading(json!({"secret": {"name": name, "key": key}}));
    let mut reaching = from("ours", "password");
    reaching["target"]["brokerCluster"] = json!(format!("{}/broker", other.name));
    let cases = [
        ("secret", from("theirs", "password"), "SecretNotFound", "no Secret theirs in this"),
        ("key", from("ours", "pasword"), "KeyNotFound", "has no key `pasword`"),
        ("broker", from("ours", "password"), "BrokerClusterNotFound", "in this namespace"),
        (
            "secret-path",
            from(&format!("../../{}/secrets/theirs", other.name), "password"),
            "InvalidSpec",
            "password.secret.name: is not the name",
        ),
        ("broker-path", reaching, "InvalidSpec", "spec.target.brokerCluster"),
        ("file", reading(json!({"file": "password.txt"})), "InvalidSpec", "does not read `file`"),
    ];
    for (name, spec, ..) in &cases {
        own.apply(&load_test(name, spec.clone()));
    }
    for (name, _, reason, words) in cases {
        own.await_end(name, "Error", reason, words);
    }
    assert_eq!(own.get("pods")["items"], json!([]));
    assert!(!own.get("loadtests,events").to_string().contains("hunter2"));

    let elsewhere =
        json!({"secret": {"name": "theirs", "key": "password", "namespace": other.name}});
    let refusal = own.try_apply(&load_test("field", reading(elsewhere))).unwrap_err();
    assert!(refusal.contains("unknown field") && refusal.contains("namespace"), "{refusal}");
}

#[test]
fn a_payload_and_a_trace_come_from_a_config_map() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let rows: String = (0..=20).map(|half| format!("{},100\n", f64::from(half) / 2.0)).collect();
    let trace = format!("--from-literal=trace=time,size\n{rows}");
    namespace.kubectl(&["create", "configmap", "files", "--from-literal=payload=21.5 C", &trace]);
    let from = |key: &str| json!({"from": {"configMap": {"name": "files", "key": key}}});
    let mut spec = small_spec("plant", 3);
    spec["groups"][0]["publish"][0]["trace"] = from("trace");
    spec["groups"][0]["publish"][0]["trace"]["randomStart"] = json!(false);
    spec["groups"].as_array_mut().unwrap().push(json!({
        "name": "probe",
        "count": 1,
        "publish": [{"topic": "kept", "qos": 1, "retain": true, "payload": from("payload")}],
    }));
    namespace.apply(&load_test("fed", spec));
    let status = namespace.await_verdict("fed");
    assert_eq!(status["verdict"], "Passed", "{status:#}");
    // Ten sensors, twice a second.
    assert_eq!(namespace.result(&status)["groups"][0]["summary"]["messages"]["sent"], 60);
    let read = "exec broker-0 --container=broker -- mosquitto_sub -t kept -C 1 -W 30";
    assert_eq!(namespace.kubectl(&read.split(' ').collect::<Vec<_>>()), "21.5 C\n");
}
