//! Manifests to apply, and readers of the status that comes back.

use serde_json::{Value, json};

fn manifest(kind: &str, name: &str, spec: Value) -> Value {
    json!({
        "apiVersion": "throng.dev/v1alpha1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": spec,
    })
}

/// It is named `broker`.
pub(crate) fn broker_cluster(engine: &str) -> Value {
    manifest("BrokerCluster", "broker", json!({"engine": engine}))
}

pub(crate) fn load_test(name: &str, spec: Value) -> Value {
    manifest("LoadTest", name, spec)
}

pub(crate) fn experiment(name: &str, spec: Value) -> Value {
    manifest("Experiment", name, spec)
}

/// Ten sensors that each send one message a second to two screens, on two pods. Client ids and
/// topics begin with `prefix`, so that several tests can share a broker.
pub(crate) fn small_spec(prefix: &str, seconds: u32) -> Value {
    json!({
        "target": {"brokerCluster": "broker"},
        "groups": [
            {
                "name": "sensors",
                "count": 10,
                "clientId": format!("{prefix}-sensor-{{i}}"),
                "publish": [{"topic": format!("{prefix}/{{i}}"), "qos": 1}],
            },
            {
                "name": "screens",
                "count": 2,
                "clientId": format!("{prefix}-screen-{{i}}"),
                "subscribe": [{"topic": format!("{prefix}/+"), "qos": 1}],
            },
        ],
        "phases": [{"connect": {}}, {"publish": {"duration": format!("{seconds}s")}}],
        "generators": {"replicas": 2},
    })
}

#[track_caller]
pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("expected text, found {value}"))
}

/// Null if it is absent.
pub(crate) fn condition<'a>(status: &'a Value, kind: &str) -> &'a Value {
    let mut all = status["conditions"].as_array().into_iter().flatten();
    all.find(|condition| condition["type"] == kind).unwrap_or(&Value::Null)
}

/// Ready, Reconciling, Stalled and Finished.
pub(crate) fn conditions(status: &Value) -> [&str; 4] {
    ["Ready", "Reconciling", "Stalled", "Finished"]
        .map(|kind| condition(status, kind)["status"].as_str().unwrap_or("absent"))
}

/// Asserts that a run did not pass, and that its Stalled condition says why.
#[track_caller]
pub(crate) fn assert_ended(status: &Value, verdict: &str, reason: &str, words: &str) {
    let stalled = condition(status, "Stalled");
    assert_eq!(status["verdict"], verdict, "{status:#}");
    assert_eq!(conditions(status), ["False", "absent", "True", "True"]);
    assert_eq!(stalled["reason"], reason, "{stalled:#}");
    assert!(text(&stalled["message"]).contains(words), "no `{words}` in {stalled:#}");
}

/// Asserts a pass in which each message left and arrived exactly once.
#[track_caller]
pub(crate) fn assert_whole(status: &Value, sent: u64, acked: u64, delivered: u64) {
    assert_eq!(status["verdict"], "Passed", "{status:#}");
    assert_counts(status, sent, acked, delivered);
}

/// The same with any verdict.
#[track_caller]
pub(crate) fn assert_counts(status: &Value, sent: u64, acked: u64, delivered: u64) {
    let messages = &status["summary"]["messages"];
    let counts =
        |names: &[&str]| names.iter().map(|name| messages[name].clone()).collect::<Vec<_>>();
    let flow = counts(&["planned", "sent", "acked", "expected", "received"]);
    assert_eq!(flow, [sent, sent, acked, delivered, delivered], "{messages}");
    assert_eq!(counts(&["skipped", "rejected", "missed", "lost", "foreign"]), [0; 5], "{messages}");
    let none = if messages["unstamped"].as_u64() > Some(0) { Value::Null } else { json!(0) };
    assert_eq!(counts(&["duplicated", "outOfOrder"]), [none.clone(), none], "{messages}");
}

/// `assert_whole` for a `small_spec` of so many seconds.
#[track_caller]
pub(crate) fn assert_exact(status: &Value, seconds: u32) {
    let sent = 10 * u64::from(seconds);
    assert_whole(status, sent, sent, 2 * sent);
}
