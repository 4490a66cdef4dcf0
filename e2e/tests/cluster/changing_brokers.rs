//! A broker that changes, moves or is shared while a test needs it.

use serde_json::{Value, json};

use crate::support::{
    Namespace, assert_exact, broker_cluster, eventually, load_test, small_spec, text,
};

fn limited(cpu: &str) -> Value {
    json!({"resources": {"requests": {"cpu": "50m"}, "limits": {"cpu": cpu}}})
}

#[track_caller]
fn assert_no_ratios(status: &Value, why: &str) {
    let broker = status["summary"]["broker"].to_string();
    assert!(broker.contains("cpuCores") && !broker.contains("Per"), "{broker}");
    assert!(status["reasons"].to_string().contains(why), "{}", status["reasons"]);
}

#[test]
fn a_run_that_has_not_begun_takes_its_broker_as_it_has_become() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    namespace.edit("brokercluster/broker", limited("1"));
    let mut spec = small_spec("held", 2);
    let gate = json!({"spec": {"schedulingGates": [{"name": "throng.dev/test"}]}});
    spec["generators"] = json!({"replicas": 1, "podTemplate": gate});
    namespace.apply(&load_test("held", spec));
    let pod_besides = |old: &str| {
        eventually("a pod", || {
            let pods = namespace.children("pods", "held");
            let mut names = pods.iter().map(|pod| text(&pod["metadata"]["name"]));
            names.find(|name| *name != old).map(String::from)
        })
    };
    let first = pod_besides("");
    namespace.edit("brokercluster/broker", limited("250m"));
    namespace.lift_gate(&pod_besides(&first));

    let status = namespace.await_verdict("held");
    assert_exact(&status, 2);
    assert_eq!(namespace.result(&status)["broker"]["provisionedCores"], 0.25);
    namespace.await_cleared("held");
}

#[test]
fn clients_follow_a_broker_that_is_rolled_to_its_new_address() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let mut spec = small_spec("loyal", 600);
    for group in spec["groups"].as_array_mut().unwrap() {
        group["reconnect"] = json!({"after": "200ms", "upTo": "1s"});
    }
    namespace.apply(&load_test("loyal", spec));
    namespace.await_traffic("loyal");
    let address = || namespace.get("pod/broker-0")["status"]["podIP"].take();
    let old = address();
    namespace.edit("brokercluster/broker", json!({"config": "sys_interval 5"}));
    namespace.await_status("loadtest/loyal", |status| {
        status["summary"]["connections"]["reconnected"] == 12
    });
    assert_ne!(address(), old);

    namespace.edit("loadtest/loyal", json!({"abort": true}));
    let status = namespace.await_verdict("loyal");
    assert_eq!(status["summary"]["connections"]["dropped"], 12);
    assert!(status["reasons"].to_string().contains("was changed during the run"), "{status:#}");
    assert!(!status["summary"]["broker"].to_string().contains("Per"), "{status:#}");
}

#[test]
fn a_running_test_can_let_another_in_and_neither_claims_the_brokers_work() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    namespace.apply(&load_test("host", small_spec("host", 600)));
    namespace.await_traffic("host");
    let mut guest = small_spec("guest", 2);
    guest["policy"] = json!({"shareBroker": true});
    namespace.apply(&load_test("guest", guest));
    namespace.await_phase("guest", "Queued");

    namespace.edit("loadtest/host", json!({"policy": {"shareBroker": true}}));
    let guest = namespace.await_verdict("guest");
    assert_exact(&guest, 2);
    assert_no_ratios(&guest, "policy.shareBroker");
    namespace.edit("loadtest/host", json!({"abort": true}));
    assert_no_ratios(&namespace.await_verdict("host"), "policy.shareBroker");
}
