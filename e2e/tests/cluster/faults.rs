//! Faults on a broker, and links that lose packets.

use serde_json::{Value, json};

use crate::support::{Namespace, assert_exact, broker_cluster, load_test, small_spec, text};

#[test]
fn a_restart_and_an_upgrade_reach_the_target_and_no_other_broker() {
    let namespace = Namespace::new();
    let mut broker = broker_cluster("mosquitto");
    broker["spec"]["meter"] = json!(false);
    for name in ["broker", "bystander"] {
        broker["metadata"]["name"] = json!(name);
        namespace.apply(&broker);
    }
    for name in ["brokercluster/broker", "brokercluster/bystander"] {
        namespace.await_status(name, |status| status["phase"] == "Ready");
    }
    let bystander = namespace.get("pod/bystander-0");
    // Another name for the same image, which needs no pull.
    let image = bystander["status"]["containerStatuses"][0]["imageID"].clone();

    let mut spec = small_spec("loyal", 46);
    for group in spec["groups"].as_array_mut().unwrap() {
        group["reconnect"] = json!({"after": "200ms", "upTo": "500ms"});
    }
    spec["generators"]["replicas"] = json!(1);
    spec["thresholds"] =
        json!(["connections.reconnected == 24", "messages.acked > 75%", "messages.lost < 25%"]);
    spec["faults"] = json!([{"at": "1s", "killPod": {"node": 1}}]);
    namespace.apply(&load_test("loyal", spec));
    namespace.await_end("loyal", "Error", "InvalidSpec", "then has the nodes 0 to 0");

    // Recovery is measured against the seconds before the first fault.
    let faults = json!([{"at": "3s", "restart": {}}, {"at": "24s", "upgrade": {"image": image}}]);
    namespace.edit("loadtest/loyal", json!({"faults": faults}));
    let status = namespace.await_verdict("loyal");
    let result = namespace.result(&status);
    println!("{:#}", result["faults"]);
    assert_eq!(status["verdict"], "Passed", "{status:#}");
    let second = |value: &Value| value.as_f64().unwrap();
    for (index, (kind, at)) in [("restart", 3.0), ("upgrade", 24.0)].into_iter().enumerate() {
        let fault = &result["faults"][index];
        let start = second(&fault["startSecond"]);
        assert_eq!(text(&fault["kind"]), kind);
        assert!((at..at + 5.0).contains(&(start - second(&result["phases"][1]["startSecond"]))));
        assert!(second(&fault["endSecond"]) > start && second(&fault["recoverySeconds"]) > 0.0);
    }
    assert_eq!(namespace.get("pod/broker-0")["spec"]["containers"][0]["image"], image);
    assert_eq!(namespace.get("pod/bystander-0")["metadata"]["uid"], bystander["metadata"]["uid"]);
    assert!(namespace.events("loyal").iter().any(|reason| reason == "Fault"));
}

#[test]
fn loss_over_tcp_runs_only_where_the_namespace_admits_net_admin() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let mut spec = small_spec("lossy", 3);
    spec["groups"][0]["network"] = json!({"delay": "20ms", "loss": "10%"});
    spec["groups"][0]["publish"][0]["every"] = json!("100ms");
    spec["phases"] =
        json!([{"connect": {"timeout": "1m"}}, {"publish": {"duration": "3s", "drain": "1m"}}]);
    spec["generators"]["replicas"] = json!(1);
    namespace.apply(&load_test("lossy", spec));
    namespace.await_end("lossy", "Error", "Refused", "NET_ADMIN");

    let label = "pod-security.kubernetes.io/enforce=privileged";
    namespace.kubectl(&["label", "--overwrite", "namespace", &namespace.name, label]);
    namespace.edit("loadtest/lossy", json!({"runId": "2"}));
    let status = namespace.await_verdict("lossy");
    assert_exact(&status, 30);
    let network = &status["summary"]["network"];
    println!("{network}");
    assert!(network["retransmissions"].as_u64() > Some(5), "{network}");
    assert!(network["droppedSegments"].as_u64() > Some(5), "{network}");
}
