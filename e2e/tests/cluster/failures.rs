//! A run that goes wrong ends, and names the cause.

use serde_json::{Value, json};

use crate::support::{
    Namespace, alone, assert_ended, broker_cluster, eventually, load_test, small_spec, text,
};

/// Nothing listens on a generator pod's own loopback.
fn aimed_at_no_broker() -> Value {
    let mut spec = small_spec("down", 1);
    spec["target"] = json!({"urls": ["mqtt://127.0.0.1:1883"]});
    spec
}

fn with_start_timeout(name: &str, mut spec: Value, seconds: u32) -> Value {
    spec["policy"] = json!({"startTimeout": format!("{seconds}s")});
    load_test(name, spec)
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
        ("no-image", with_worker(no_image), "ImagePullFailed", "ErrImageNeverPull"),
        (
            "too-big",
            with_generators(json!({"resources": {"requests": {"cpu": 4096}}})),
            "Unschedulable",
            "Insufficient cpu",
        ),
        (
            "unrestricted",
            with_worker(json!({"securityContext": {"allowPrivilegeEscalation": true}})),
            "Refused",
            "violates PodSecurity",
        ),
    ];
    for (name, spec, ..) in &cases {
        namespace.apply(&with_start_timeout(name, spec.clone(), 30));
    }
    namespace.apply(&load_test("crash", with_worker(json!({"args": ["no-such-command"]}))));
    full.apply(&quota(json!({"pods": "0"})));
    await_quota(&full);
    full.apply(&with_start_timeout("quota", aimed_at_no_broker(), 5));
    full.apply(&broker_cluster("mosquitto"));
    full.apply(&with_start_timeout("no-room", small_spec("no-room", 1), 15));

    for (name, _, reason, words) in cases {
        namespace.await_end(name, "Error", reason, words);
        namespace.await_cleared(name);
    }
    full.await_end("quota", "Error", "QuotaExceeded", "exceeded quota");
    full.await_end("no-room", "Error", "BrokerClusterNotReady", "exceeded quota");
    namespace.await_end("crash", "Error", "WorkerNotReady", "exit code 2");
    assert_eq!(namespace.children("pods", "crash").len(), 1, "a failed pod stays for its log");
    namespace.edit("loadtest/crash", json!({"policy": {"keepFailedPods": "20s"}}));
    namespace.await_cleared("crash");
    assert_eq!(namespace.await_verdict("crash")["runNumber"], 1, "a policy starts no run");
}

#[test]
fn a_throttled_generator_is_inconclusive_and_not_a_slow_broker() {
    // On a busy node it would not get as far as its limit.
    let _turn = alone();
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let mut spec = small_spec("starved", 6);
    spec["groups"][0]["publish"][0] = json!({"topic": "starved/{i}", "qos": 1, "window": 16});
    spec["generators"] = json!({"replicas": 1, "resources": {"limits": {"cpu": "100m"}}});
    spec["thresholds"] = json!(["throughput.sentPerSecond > 1000000"]);
    namespace.apply(&load_test("starved", spec));
    let remedy = "raise generators.resources.limits.cpu";
    let status = namespace.await_end("starved", "Inconclusive", "GeneratorLimit", remedy);
    let usage = &namespace.result(&status)["workers"][0]["usage"];
    // The pod's cgroup may take nearly all of the throttling, out of the container's sight.
    assert!(usage["throttledSeconds"].is_number(), "{usage}");
    let points = usage["points"].as_array().unwrap();
    let is_at_the_limit = |point: &&Value| {
        point["cpuCores"].as_f64().is_some_and(|cores| (0.085..0.115).contains(&cores))
    };
    assert!(points.iter().filter(is_at_the_limit).count() >= 3, "{usage}");
}
