use serde_json::{Value, json};

use super::recovery::{Episode, recovery};
use crate::summary::Latency;
use crate::testing::{scenario, try_scenario};
use crate::timeline::{Point, TimeSeries, Traffic};
use crate::units::SECOND;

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

/// After three calm seconds and a fault at 3.5, whose clients are back at 3.8. Each point is what
/// was sent, what was received, and its latency.
fn recovered(after: &[(u64, u64, f64)], watched_until: f64) -> Option<f64> {
    let points = [(100, 200, 5.0); 3].iter().chain(after).enumerate();
    let points: Vec<Point> = points
        .map(|(second, &(sent, received, ms))| Point {
            second: second as f64,
            connections: 1,
            traffic: Traffic { sent, received, ..Traffic::default() },
            end_to_end: Some(Latency { p50_ms: ms, p99_ms: ms, ..Latency::default() }),
            ack: None,
            lost_so_far: None,
        })
        .collect();
    let until = points.len() as f64;
    let episode = Episode {
        publishing: 0.0..until,
        calm_until: 3.5,
        clients_back: 3.8,
        watched_until,
        until,
    };
    recovery(&TimeSeries { interval_seconds: 1.0, points }, &episode)
}

#[test]
fn recovery_waits_for_deliveries_and_for_their_latency() {
    let (calm, half, late, stalled) =
        ((100, 200, 9.0), (100, 100, 5.0), (100, 200, 900.0), (0, 0, 0.0));
    assert_eq!(recovered(&[half, calm, calm, late, calm], 0.0), Some(3.8));
    assert_eq!(recovered(&[half, calm, calm, late, calm], 7.0), Some(7.0));
    assert_eq!(recovered(&[half, half, late, calm], 0.0), Some(6.0));
    assert_eq!(recovered(&[half, half, half, half], 0.0), None);
    assert_eq!(recovered(&[half, stalled, stalled], 0.0), None);
    assert_eq!(recovered(&[calm], 0.0), None, "no whole interval followed the fault");
    assert_eq!(recovered(&[calm, (100, 0, 0.0), (100, 400, 9.0)], 0.0), Some(3.8));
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
