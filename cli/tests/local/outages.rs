//! The `faults` of a spec happen on time, and the result says what each cost.

use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{Mosquitto, Outcome, Run, pairs, proxy, run};

fn reconnecting(port: u16, seconds: u64, faults: Value) -> Value {
    let mut spec = pairs(port, seconds);
    for group in spec["groups"].as_array_mut().unwrap() {
        group["reconnect"] = json!({"after": "600ms"});
    }
    spec["faults"] = faults;
    spec
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

/// Checks when a fault began, from the start of the publish phase, and how long recovery took.
#[track_caller]
fn fault(outcome: &Outcome, index: usize, at: f64, recovery: std::ops::Range<f64>) -> &Value {
    let fault = &outcome.result["faults"][index];
    let began = number(&fault["startSecond"]) - number(&outcome.result["phases"][1]["startSecond"]);
    assert!((began - at).abs() < 1e-3, "{fault}");
    assert!(recovery.contains(&number(&fault["recoverySeconds"])), "{fault}");
    fault
}

#[test]
fn a_cut_holds_a_groups_messages_up_and_leaves_the_others_alone() {
    let broker = Mosquitto::start();
    let cut = json!({"at": "1s", "cutLinks": {"groups": ["senders"], "duration": "2s"}});
    let mut spec = reconnecting(broker.port, 5, json!([cut]));
    let other = json!({"name": "others", "count": 1, "publish": [{"topic": "o", "qos": 1, "every": "100ms"}]});
    spec["groups"].as_array_mut().unwrap().push(other);
    let outcome = run(&spec);
    outcome.assert_exact(550, 500);
    let cut = fault(&outcome, 0, 1.0, 2.0..4.0);
    assert!((number(&cut["endSecond"]) - number(&cut["startSecond"]) - 2.0).abs() < 1e-3);
    assert_eq!(
        [&cut["kind"], &cut["lost"], &cut["duplicated"]],
        [&json!("cutLinks"), &json!(0), &json!(0)]
    );
    let dark = number(&cut["startSecond"]).ceil() as usize;
    assert_eq!(outcome.result["timeSeries"]["points"][dark]["received"], 0);
    assert!(outcome.figure("latency.endToEnd.maxMs") > 1900.0);
    assert!(number(&outcome.result["groups"][2]["summary"]["latency"]["ack"]["maxMs"]) < 1000.0);
    assert!(outcome.stdout.contains("cut the links of senders for 2s"));
}

#[test]
fn a_cut_that_outlasts_the_clients_patience_drops_the_clients_and_they_come_back() {
    let broker = Mosquitto::start();
    let cut = json!({"at": "1500ms", "cutLinks": {"groups": ["senders"], "duration": "2s"}});
    let mut spec = reconnecting(broker.port, 6, json!([cut]));
    spec["groups"][0]["mqtt"] = json!({"ackTimeout": "1s", "cleanStart": false});
    let outcome = run(&spec);
    outcome.assert_counts("connections", json!({"dropped": 10, "reconnected": 10}));
    outcome.assert_counts("messages", json!({"lost": 0}));
    // The old connection delivers what it held, and the resumed session sends it again.
    assert!(outcome.figure("messages.duplicated") > 0.0);
    outcome.assert_verdict("Passed", 0);
    let cut = fault(&outcome, 0, 1.5, 2.0..4.5);
    assert_eq!(cut["duplicated"], outcome.result["summary"]["messages"]["duplicated"]);
}

#[test]
fn each_storm_drops_its_share_and_answers_for_its_own_messages() {
    let broker = Mosquitto::start();
    // Five deliveries are lost long before any fault, and the proxy's later ones fall to the second.
    let port = proxy(broker.port, Duration::ZERO, |nth| match nth {
        0..5 | 640..647 => 0,
        660..663 => 2,
        _ => 1,
    });
    let faults = json!([
        {"at": "5s", "dropClients": {"groups": ["idle"], "share": "25%"}},
        {"at": "2s", "dropClients": {"groups": ["idle"]}},
    ]);
    let mut spec = pairs(port, 7);
    let idle = json!({"name": "idle", "count": 42, "reconnect": {"after": "600ms"}});
    spec["groups"].as_array_mut().unwrap().push(idle);
    spec["faults"] = faults;
    let outcome = run(&spec);
    outcome.assert_counts("connections", json!({"dropped": 42 + 11, "reconnected": 42 + 11}));
    outcome.assert_counts("messages", json!({"lost": 12, "duplicated": 3}));
    let costs = [(0, 2.0), (1, 5.0)].map(|(index, at)| {
        let storm = fault(&outcome, index, at, 0.3..2.0);
        [&storm["lost"], &storm["duplicated"], &storm["missed"]].map(number)
    });
    assert_eq!(costs, [[0.0, 0.0, 0.0], [7.0, 3.0, 0.0]]);
}

#[test]
fn what_dropped_subscribers_were_away_for_is_missed_and_those_that_stay_away_never_recover() {
    let broker = Mosquitto::start();
    let storm = json!([{"at": "1s", "dropClients": {"groups": ["receivers"]}}]);
    let other = Mosquitto::start();
    let mut too_slow = reconnecting(other.port, 3, storm.clone());
    too_slow["groups"][1]["reconnect"] = json!({"after": "1m"});
    let too_slow = Run::start(&too_slow);
    let outcome = run(&reconnecting(broker.port, 4, storm));
    outcome.assert_verdict("Passed", 0);
    outcome.assert_reason("Every client came back from the faults");
    let storm = fault(&outcome, 0, 1.0, 0.3..2.0);
    assert_eq!(number(&storm["missed"]), outcome.figure("messages.missed"));
    assert!(number(&storm["missed"]) >= 30.0 && storm["lost"] == 0);

    let outcome = too_slow.finish();
    outcome.assert_verdict("Failed", 1);
    assert!(outcome.result["faults"][0]["recoverySeconds"].is_null());
    assert!(outcome.stdout.contains("not seen"));
}

#[test]
fn a_fault_on_the_broker_is_refused_without_a_cluster() {
    let mut spec = reconnecting(1, 3, json!([{"at": "1s", "killPod": {}}]));
    for target in [spec["target"].clone(), json!({"brokerCluster": "plant"})] {
        spec["target"] = target;
        let outcome = run(&spec);
        assert_eq!(outcome.status, Some(2));
        assert!(outcome.stderr.contains("spec.faults[0]: ") && outcome.stderr.contains("cluster"));
    }
}
