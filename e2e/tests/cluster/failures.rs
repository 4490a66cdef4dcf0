//! A run that goes wrong ends, and names the cause.

use serde_json::{Value, json};

use crate::support::{
    Namespace, assert_ended, broker_cluster, eventually, load_test, small_spec, text,
};

/// Nothing listens on a generator pod's own loopback.
fn aimed_at_no_broker() -> Value {
    let mut spec = small_spec("down", 1);
    spec["target"] = json!({"urls": ["mqtt://127.0.0.1:1883"]});
    spec
}

fn impatient(name: &str, spec: Value, seconds: u32) -> Value {
    let mut test = load_test(name, spec);
    test["metadata"]["annotations"] =
        json!({"throng.dev/start-timeout-seconds": seconds.to_string()});
    test
}

fn quota(hard: Value) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "ResourceQuota",
        "metadata": {"name": "tight"},
        "spec": {"hard": hard},
    })
}

fn await_quota(namespace: &Namespace) {
    eventually("the quota to take effect", || {
        namespace.get("resourcequota/tight")["status"]["used"].is_object().then_some(())
    });
}

#[test]
fn a_missed_threshold_fails_with_the_measured_value() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let mut spec = small_spec("strict", 2);
    spec["thresholds"] = json!(["messages.lost == 0", "messages.received > 1000"]);
    namespace.apply(&load_test("strict", spec));
    let status = namespace.await_verdict("strict");
    let words = "`messages.received > 1000` was missed: measured 40";
    assert_ended(&status, "Failed", "ThresholdMissed", words);
    namespace.await_cleared("strict");
}

#[test]
fn a_broker_that_is_down_is_named_even_if_the_result_cannot_be_stored() {
    let namespace = Namespace::new();
    namespace.apply(&quota(json!({"configmaps": "0"})));
    await_quota(&namespace);
    namespace.apply(&load_test("down", aimed_at_no_broker()));
    let status = namespace.await_verdict("down");
    assert_ended(&status, "Error", "NoConnection", "refused (12 at 127.0.0.1:1883)");
    assert_eq!(status["summary"]["connections"]["failed"], 12);
    assert!(text(&status["result"]["error"]).contains("exceeded quota"), "{status:#}");
}

#[test]
fn what_never_starts_is_named_at_the_deadline() {
    let (namespace, full) = (Namespace::new(), Namespace::new());
    let with_generators = |generators: Value| {
        let mut spec = aimed_at_no_broker();
        spec["generators"] = generators;
        spec
    };
    let with_worker = |mut worker: Value| {
        worker["name"] = json!("worker");
        with_generators(json!({"podTemplate": {"spec": {"containers": [worker]}}}))
    };
    let no_image = json!({"image": "localhost/absent:test", "imagePullPolicy": "Never"});
    let mut broker = broker_cluster("mosquitto");
    broker["spec"]["resources"] = json!({"requests": {"cpu": 4096}});
    namespace.apply(&broker);
    let mut elsewhere = small_spec("missing", 1);
    elsewhere["target"] = json!({"brokerCluster": "other"});
    let cases = [
        ("missing", elsewhere, "BrokerClusterNotFound", "no BrokerCluster other"),
        ("unready", small_spec("unready", 1), "BrokerClusterNotReady", "cannot be scheduled"),
        ("no-image", with_worker(no_image), "WorkerNotReady", "ErrImageNeverPull"),
        (
            "too-big",
            with_generators(json!({"resources": {"requests": {"cpu": 4096}}})),
            "WorkerNotReady",
            "Insufficient cpu",
        ),
        (
            "unrestricted",
            with_worker(json!({"securityContext": {"allowPrivilegeEscalation": true}})),
            "WorkerNotReady",
            "violates PodSecurity",
        ),
    ];
    for (name, spec, ..) in &cases {
        namespace.apply(&impatient(name, spec.clone(), 15));
    }
    namespace.apply(&load_test("crash", with_worker(json!({"args": ["no-such-command"]}))));
    full.apply(&quota(json!({"pods": "0"})));
    await_quota(&full);
    full.apply(&impatient("quota", aimed_at_no_broker(), 5));

    for (name, _, reason, words) in cases {
        assert_ended(&namespace.await_verdict(name), "Error", reason, words);
        namespace.await_cleared(name);
    }
    assert_ended(&full.await_verdict("quota"), "Error", "WorkerNotReady", "exceeded quota");
    assert_ended(&namespace.await_verdict("crash"), "Error", "WorkerNotReady", "exit code 2");
    assert_eq!(namespace.children("pods", "crash").len(), 1, "a failed pod stays for its log");
}

#[test]
fn a_lost_pod_ends_the_run_with_what_was_measured() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    namespace.apply(&load_test("maimed", small_spec("maimed", 600)));
    namespace.await_status("loadtest/maimed", |status| {
        status["summary"]["messages"]["received"].as_u64() > Some(0)
    });
    let pods = namespace.children("pods", "maimed");
    namespace.kubectl(&["delete", "pod", text(&pods[1]["metadata"]["name"]), "--wait=false"]);
    let status = namespace.await_verdict("maimed");
    assert_ended(&status, "Error", "WorkerLost", "Worker 1 was lost");
    assert_eq!(status["summary"]["connections"]["established"], 12);
    namespace.await_cleared("maimed");
}
