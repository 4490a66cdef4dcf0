//! Suspending, aborting, scheduling and queueing.

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::support::{
    Namespace, assert_exact, broker_cluster, condition, conditions, load_test, shell_container,
    small_spec, text,
};

fn count(status: &Value, name: &str) -> u64 {
    status["summary"]["messages"][name].as_u64().unwrap_or_else(|| panic!("no {name}: {status:#}"))
}

#[test]
fn a_suspended_test_waits_and_an_aborted_one_keeps_its_figures() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let mut spec = small_spec("held", 600);
    spec["suspend"] = json!(true);
    namespace.apply(&load_test("held", spec));
    let status = namespace.await_phase("held", "Suspended");
    assert_eq!(conditions(&status), ["False", "True", "absent", "False"]);
    namespace.await_status("brokercluster/broker", |status| status["phase"] == "Ready");
    assert!(namespace.children("pods,secrets", "held").is_empty());

    namespace.edit("loadtest/held", json!({"suspend": false}));
    namespace.await_traffic("held");
    namespace.edit("loadtest/held", json!({"abort": true}));
    let aborted = namespace.await_end("held", "Aborted", "Aborted", "spec.abort");
    assert!(count(&aborted, "sent") > 0);
    assert_eq!(count(&aborted, "received"), 2 * count(&aborted, "sent"));
    assert_eq!(count(&aborted, "lost"), 0);
    assert_eq!(namespace.result(&aborted)["verdict"], "Aborted");
    namespace.await_cleared("held");

    namespace.edit("loadtest/held", json!({"abort": null}));
    assert_eq!(namespace.await_verdict("held")["result"], aborted["result"], "it ran again");
}

#[test]
fn tests_on_one_broker_take_turns_in_the_order_they_came() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    // They have the same client ids and topics, so any overlap would show in the counts.
    namespace.apply(&load_test("first", small_spec("same", 600)));
    namespace.await_traffic("first");
    let mut hasty = small_spec("same", 1);
    hasty["policy"] = json!({"queueTimeout": "2s"});
    for (name, spec) in [("z-second", small_spec("same", 2)), ("a-third", small_spec("same", 1))] {
        namespace.apply(&load_test(name, spec));
        let queued = namespace.await_phase(name, "Queued");
        let message = text(&condition(&queued, "Reconciling")["message"]);
        assert!(message.starts_with("LoadTest first is using BrokerCluster broker"), "{message}");
    }
    namespace.apply(&load_test("hasty", hasty));
    namespace.await_end("hasty", "Error", "QueueTimedOut", "Gave up after 2s");
    assert!(namespace.children("pods", "z-second").is_empty());

    namespace.kubectl(&["delete", "loadtest/first"]);
    let [second, third] = ["z-second", "a-third"].map(|name| namespace.await_verdict(name));
    assert_exact(&second, 2);
    assert_exact(&third, 1);
    let [second, third] = [second, third].map(|status| namespace.result(&status));
    assert!(text(&second["finishedAt"]) < text(&third["startedAt"]));
}

#[test]
fn a_run_starts_at_its_time_and_a_sidecar_does_not_hold_up_its_end() {
    let namespace = Namespace::new();
    let shell = shell_container(&namespace);
    let soon = Timestamp::from_second(Timestamp::now().as_second() + 30).unwrap().to_string();
    let mut spec = small_spec("timed", 1);
    spec["startAt"] = json!(soon);
    spec["generators"]["podTemplate"] = json!({"spec": {"containers": [shell]}});
    namespace.apply(&load_test("timed", spec));
    namespace.await_phase("timed", "Scheduled");
    let status = namespace.await_verdict("timed");
    assert_exact(&status, 1);
    assert_eq!(namespace.result(&status)["startedAt"], soon);
}

#[test]
fn a_missed_abort_threshold_ends_the_run_early() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let mut spec = small_spec("brief", 600);
    spec["abortUnless"] = json!(["messages.sent < 15"]);
    namespace.apply(&load_test("brief", spec));
    namespace.await_end("brief", "Failed", "ThresholdMissed", "so the run was ended early");
}
