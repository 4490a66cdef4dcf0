use serde_json::{Value, json};

use crate::base::units::SECOND;
use crate::testing::{scenario, try_scenario};

fn spec(faults: Value) -> Value {
    json!({
        "target": {"brokerCluster": "plant"},
        "groups": [
            {"name": "sensors", "count": 1, "reconnect": {}, "publish": [{"topic": "t", "qos": 1, "every": "1s"}]},
            {"name": "screens", "count": 1, "mqtt": {"cleanStart": false}, "subscribe": [{"topic": "t", "qos": 1}]},
        ],
        "phases": [
            {"connect": {}}, {"publish": {"duration": "30s"}}, {"disconnect": {"groups": ["screens"]}},
            {"publish": {"duration": "5s"}}, {"wait": "10s"}, {"connect": {}},
        ],
        "faults": faults,
    })
}

#[test]
fn a_fault_that_could_not_happen_is_refused_at_its_place() {
    for (fault, expected) in [
        (json!({"at": "1s"}), ": set exactly one"),
        (json!({"at": "1s", "restart": {}, "killPod": {}}), ": set exactly one"),
        (json!({"at": "30s", "restart": {}}), ".at: the publish phase may be over after 30s"),
        (json!({"at": "1s", "phase": 6, "restart": {}}), ".phase: there is no such phase"),
        (json!({"at": "1s", "scale": {"replicas": 0}}), ": scale.replicas"),
        (json!({"at": "25s", "cutLinks": {"duration": "6s"}}), ".cutLinks.duration: the publish"),
        (json!({"at": "1s", "dropClients": {}}), ".dropClients: group `screens` would not come"),
        (
            json!({"at": "1s", "dropClients": {"groups": ["sensor"]}}),
            ".dropClients.groups[0]: there",
        ),
        (json!({"at": "1s", "dropClients": {"groups": []}}), ".dropClients.groups: has no group"),
        (
            json!({"at": "1s", "dropClients": {"groups": ["sensors"], "share": 0.3}}),
            ".dropClients.share",
        ),
        (
            json!({"at": "1s", "phase": 4, "cutLinks": {"duration": "1s", "groups": ["screens"]}}),
            ".cutLinks.groups[0]: group `screens` is not connected",
        ),
    ] {
        let refusal = try_scenario(spec(json!([fault]))).unwrap_err().to_string();
        assert!(refusal.starts_with(&format!("spec.faults[0]{expected}")), "{refusal}");
    }
    let mut elsewhere = spec(json!([{"at": "1s", "killPod": {}}]));
    elsewhere["target"] = json!({"urls": ["mqtt://127.0.0.1"]});
    assert!(try_scenario(elsewhere).unwrap_err().to_string().contains("acts on a BrokerCluster"));
}

#[test]
fn a_fault_answers_for_what_is_under_way_or_queued_and_for_all_until_the_next() {
    let scenario = scenario(spec(json!([
        {"at": "1s", "phase": 4, "killPod": {}},
        {"at": "10s", "restart": {}},
        {"at": "20s", "killPod": {}},
        {"at": "20s", "cutLinks": {"duration": "1s"}},
    ])));
    let over = |step, second: u64, group| scenario.fault_over(step, second * SECOND, group);
    assert_eq!(
        [8, 9, 18, 19, 29].map(|at| over(1, at, 1)),
        [None, Some(0), Some(0), Some(2), Some(2)]
    );
    assert_eq!([over(3, 0, 0), over(3, 0, 1)], [Some(2), Some(3)]);
}

#[test]
fn trials_that_change_their_broker_need_a_fresh_one_each() {
    let with = |fresh: bool| {
        let test = spec(json!([{"at": "1s", "scale": {"replicas": 3}}]));
        let broker = json!({"engine": "nats"});
        crate::experiment::Experiment::new(
            json!({"loadTest": test, "brokerCluster": broker, "repeats": 2, "freshBroker": fresh}),
        )
    };
    assert!(with(false).unwrap_err().to_string().starts_with("spec.freshBroker: "));
    assert!(with(true).is_ok());
}
