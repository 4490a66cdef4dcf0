//! A BrokerCluster by itself.

use serde_json::{Value, json};

use crate::support::{Namespace, broker_cluster, condition, conditions, text};

fn await_phase(namespace: &Namespace, phase: &str) -> Value {
    namespace.await_status("brokercluster/broker", |status| status["phase"] == phase)
}

#[test]
fn a_bad_config_stalls_the_broker_and_a_mended_one_rolls_it() {
    let namespace = Namespace::new();
    let mut broker = broker_cluster("mosquitto");
    namespace.apply(&broker);
    await_phase(&namespace, "Ready");

    broker["spec"]["config"] = json!("no_such_option 1");
    namespace.apply(&broker);
    let stalled = await_phase(&namespace, "Stalled");
    assert_eq!(conditions(&stalled), ["False", "absent", "True", "absent"]);
    assert!(text(&condition(&stalled, "Stalled")["message"]).contains("kubectl logs broker-0"));

    broker["spec"]["config"] = json!("allow_anonymous false");
    namespace.apply(&broker);
    await_phase(&namespace, "Ready");
    let publish = "mosquitto_pub -t topic -m text 2>&1 || true";
    let answer = namespace.kubectl(&["exec", "broker-0", "--", "sh", "-c", publish]);
    assert!(answer.contains("not authorised"), "{answer}");
}

#[test]
fn a_broker_that_cannot_be_deployed_says_why_and_touches_nothing() {
    let namespace = Namespace::new();
    let mut broker = broker_cluster("mosquitto");
    broker["spec"]["replicas"] = json!(3);
    namespace.apply(&broker);
    let status = await_phase(&namespace, "Stalled");
    let stalled = condition(&status, "Stalled");
    assert_eq!(stalled["reason"], "InvalidSpec");
    assert!(text(&stalled["message"]).starts_with("spec.replicas: Mosquitto cannot cluster"));

    namespace.kubectl(&["create", "service", "clusterip", "broker", "--tcp=80"]);
    let theirs = namespace.get("service/broker");
    namespace.apply(&broker_cluster("mosquitto"));
    let status = await_phase(&namespace, "Stalled");
    assert_eq!(condition(&status, "Stalled")["reason"], "NameTaken");
    assert_eq!(namespace.get("service/broker"), theirs);
    assert_eq!(namespace.get("statefulsets")["items"], json!([]));
}
