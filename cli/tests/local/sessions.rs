//! Counts stay exact while clients come and go.

use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Mosquitto, Outcome, Run, pairs, phases, proxy, run, signal, target};

fn count(outcome: &Outcome, name: &str) -> u64 {
    outcome.figure(&format!("messages.{name}")) as u64
}

/// Every message that was sent was either received or missed by a subscriber that was away.
#[track_caller]
fn assert_nothing_lost(outcome: &Outcome, planned: u64, fan_out: u64) {
    assert_eq!(count(outcome, "sent") + count(outcome, "skipped"), planned);
    assert_eq!(
        count(outcome, "received") + count(outcome, "missed"),
        count(outcome, "sent") * fan_out
    );
    outcome.assert_counts(
        "messages",
        json!({"planned": planned, "expected": count(outcome, "received"), "lost": 0}),
    );
}

/// Senders publish for a second with the receivers there, away, and back again.
fn with_an_absence(port: u16, mqtt: Value, qos: u8) -> Value {
    let mut spec = pairs(port, 1);
    (spec["groups"][1]["mqtt"], spec["groups"][0]["publish"][0]["qos"]) = (mqtt, json!(qos));
    spec["groups"][1]["subscribe"][0]["qos"] = json!(2);
    let publish = json!({"publish": {"duration": "500ms", "drain": "1s"}});
    spec["phases"] = json!([{"connect": {}}, publish, {"disconnect": {"groups": ["receivers"]}}, publish, {"connect": {"drain": "1s"}}, publish]);
    spec
}

#[test]
fn an_offline_queue_is_owed_in_full() {
    for (mqtt, qos) in
        [(json!({"version": "3.1.1", "cleanStart": false}), 1), (json!({"sessionExpiry": "1m"}), 2)]
    {
        let broker = Mosquitto::start();
        run(&with_an_absence(broker.port, mqtt, qos)).assert_exact(150, 150);
    }
}

#[test]
fn a_queue_that_overflows_is_the_brokers_loss() {
    let broker = Mosquitto::with("max_queued_messages 3");
    let outcome = run(&with_an_absence(broker.port, json!({"sessionExpiry": "1m"}), 1));
    outcome.assert_counts(
        "messages",
        json!({"expected": 150, "received": 130, "lost": 20, "missed": 0}),
    );
    outcome.assert_verdict("Failed", 1);
}

#[test]
fn what_a_broker_need_not_queue_is_missed_and_not_lost() {
    let broker = Mosquitto::start();
    let at_most_once = with_an_absence(broker.port, json!({"sessionExpiry": "1m"}), 0);
    let mut expiring = with_an_absence(broker.port, json!({"sessionExpiry": "1m"}), 1);
    expiring["groups"][0]["publish"][0]["messageExpiry"] = json!("1s");
    expiring["phases"].as_array_mut().unwrap().insert(4, json!({"wait": "2500ms"}));
    for spec in [at_most_once, expiring] {
        let outcome = run(&spec);
        outcome.assert_counts(
            "messages",
            json!({"sent": 150, "expected": 100, "received": 100, "lost": 0, "missed": 50}),
        );
        outcome.assert_verdict("Passed", 0);
    }
}

fn churning(port: u16, mqtt: Value) -> Value {
    let churn = json!({"every": "700ms", "away": "300ms"});
    let steady = json!({"topic": "steady/{i}", "qos": 1, "every": "50ms"});
    let roaming = json!({"topic": "roaming/{t}", "topics": {"count": 9, "pick": "uniform"}, "qos": 2, "every": "50ms"});
    json!({
        "target": target(&[port]),
        "groups": [
            {"name": "senders", "count": 9, "churn": churn, "mqtt": mqtt, "publish": [steady, roaming]},
            {"name": "receivers", "count": 18, "churn": churn, "mqtt": mqtt, "subscribe": [{"topic": "+/{i % 9}", "qos": 2}]},
        ],
        "phases": phases(json!({"duration": "3s", "drain": "2s"})),
        "generators": {"replicas": 3},
    })
}

#[test]
fn churn_with_clean_sessions_misses_messages_and_loses_none() {
    let broker = Mosquitto::start();
    let outcome = run(&churning(broker.port, json!({})));
    assert_nothing_lost(&outcome, 1080, 2);
    outcome.assert_verdict("Passed", 0);
    assert!(
        count(&outcome, "missed") > 100
            && count(&outcome, "skipped") > 100
            && outcome.figure("connections.reconnected") > 40.0
    );
}

#[test]
fn churn_with_persistent_sessions_misses_nothing() {
    let broker = Mosquitto::start();
    let outcome = run(&churning(broker.port, json!({"sessionExpiry": "1m"})));
    assert_nothing_lost(&outcome, 1080, 2);
    outcome.assert_counts("messages", json!({"missed": 0, "duplicated": 0}));
}

#[test]
fn an_absence_does_not_excuse_what_is_lost_before_or_after_it() {
    let broker = Mosquitto::start();
    // Nothing at all gets through, so no later message shows where the absences ended.
    let black_hole = |churn: Value| {
        let mut spec = pairs(proxy(broker.port, Duration::ZERO, |_| 0), 6);
        (spec["groups"][1]["churn"], spec["phases"][1]["publish"]["drain"]) = (churn, json!("1s"));
        run(&spec)
    };
    // Those who leave never return, so all that they are owed was due before they left.
    for (away, least) in [("100ms", 350), ("1m", 250)] {
        let outcome = black_hole(json!({"every": "6s", "away": away}));
        outcome.assert_verdict("Failed", 1);
        assert_eq!(count(&outcome, "lost") + count(&outcome, "missed"), 600);
        assert!(count(&outcome, "lost") > least && count(&outcome, "missed") > 0);
    }
    let fleeting = black_hole(json!({"every": "100ms", "away": "1m"}));
    fleeting.assert_verdict("Inconclusive", 4);
    fleeting.assert_reason("Group `receivers` received nothing at all");
}

#[test]
fn a_client_that_cannot_get_back_in_by_the_end_fails_the_run() {
    let broker = Mosquitto::start();
    let running = Run::start(&json!({
        "target": target(&[broker.port]),
        "groups": [{"name": "visitors", "count": 5, "churn": {"every": "200ms", "away": "100ms"}}],
        "phases": [{"connect": {"timeout": "1m"}}, {"wait": "5s"}, {"disconnect": {}}],
    }));
    running.wait_until_it_shows("Waiting");
    signal(broker.pid(), Signal::STOP);
    let outcome = running.finish();
    outcome.assert_verdict("Failed", 1);
    outcome.assert_reason("Attempts to reconnect failed: timed out waiting for CONNACK (5 at");
}

#[test]
fn messages_with_no_stamp_that_were_queued_over_two_phases_are_not_lost() {
    let broker = Mosquitto::start();
    let mut spec = with_an_absence(broker.port, json!({"sessionExpiry": "1m"}), 1);
    spec["groups"][0]["publish"][0]["payload"] = json!({"size": 4});
    let again = spec["phases"][3].clone();
    spec["phases"].as_array_mut().unwrap().insert(3, again);
    run(&spec).assert_exact_without_stamps(200, 200);
}

/// Restarts the broker in the middle of a run of clients that reconnect.
fn across_a_restart(settings: &str, mqtt: Value, stop: Signal) -> Outcome {
    let mut broker = Mosquitto::with(settings);
    let mut spec = pairs(broker.port, 5);
    // Senders come back first, so there are messages that receivers are not there for.
    for (group, after) in [(0, "200ms"), (1, "2s")] {
        (spec["groups"][group]["reconnect"], spec["groups"][group]["mqtt"]) =
            (json!({"after": after, "upTo": after}), mqtt.clone());
    }
    (spec["phases"][1]["publish"]["drain"], spec["thresholds"]) =
        (json!("2s"), json!(["connections.dropped == 20", "messages.acked >= 90%"]));
    let running = Run::start(&spec);
    running.wait_until_it_shows("sent");
    broker.restart(stop, Duration::from_millis(500));
    let outcome = running.finish();
    outcome
        .assert_counts("connections", json!({"established": 20, "dropped": 20, "reconnected": 20}));
    outcome
}

#[test]
fn a_broker_restart_is_survived_and_shows_in_the_result() {
    let outcome = across_a_restart("", json!({}), Signal::KILL);
    assert_nothing_lost(&outcome, 500, 1);
    outcome.assert_verdict("Passed", 0);
    outcome.assert_reason("20 connections dropped, and all came back");
    outcome.assert_reason("Attempts to reconnect failed: connection refused");
    assert!(count(&outcome, "missed") > 0 && count(&outcome, "skipped") > 0);
    let points = outcome.result["timeSeries"]["points"].as_array().unwrap();
    assert_eq!(points.iter().map(|point| point["dropped"].as_u64().unwrap()).sum::<u64>(), 20);
}

#[test]
fn a_broker_that_forgets_persistent_sessions_has_lost_their_messages() {
    // Mosquitto 2.0.11 saves only sessions that began without a clean start.
    let persistent = json!({"cleanStart": false});
    let forgetful = across_a_restart("", persistent.clone(), Signal::KILL);
    forgetful.assert_verdict("Failed", 1);
    assert!(count(&forgetful, "lost") > 0 && count(&forgetful, "missed") == 0);

    let careful = across_a_restart("persistence true", persistent, Signal::TERM);
    assert_nothing_lost(&careful, 500, 1);
    assert_eq!(count(&careful, "missed"), 0);
}

#[test]
fn a_publisher_that_gets_no_answer_reconnects_and_sends_again() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 6);
    (spec["groups"][0]["reconnect"], spec["groups"][0]["mqtt"]) =
        (json!({"after": "100ms"}), json!({"ackTimeout": "700ms", "sessionExpiry": "1m"}));
    let running = Run::start(&spec);
    running.wait_until_it_shows("sent");
    signal(broker.pid(), Signal::STOP);
    running.wait_until_it_counts("dropped", 10);
    signal(broker.pid(), Signal::CONT);
    let outcome = running.finish();
    outcome.assert_reason("the broker did not acknowledge within 700ms (10 at");
    assert_nothing_lost(&outcome, 600, 1);
    assert_eq!(count(&outcome, "acked"), count(&outcome, "sent"));
}

fn sharing(port: u16) -> Value {
    let mut spec = pairs(port, 3);
    spec["groups"][1]["subscribe"] = json!([{"topic": "$share/pool/pair/+", "qos": 1}]);
    spec["phases"][1]["publish"]["drain"] = json!("1s");
    spec
}

#[test]
fn each_share_of_a_templated_name_is_due_each_message_once() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 1);
    spec["groups"][1]["subscribe"] = json!([{"topic": "$share/pool{i % 4}/pair/+", "qos": 1}]);
    run(&spec).assert_exact(100, 400);
    assert_eq!(broker.published()[1], 400);
}

#[test]
fn a_shared_subscription_is_due_each_message_once() {
    let broker = Mosquitto::start();
    let outcome = run(&sharing(broker.port));
    outcome.assert_exact(300, 300);
    assert_eq!(broker.published()[1], 300);
    assert!(
        outcome.result["workers"]
            .as_array()
            .unwrap()
            .iter()
            .all(|worker| worker["summary"]["messages"]["received"] != 0)
    );

    let mut embedded = sharing(0);
    embedded["target"] = json!({"brokerCluster": "any"});
    run(&embedded).assert_exact(300, 300);
}

#[test]
fn duplicates_do_not_hide_loss_in_a_shared_subscription() {
    let broker = Mosquitto::start();
    let copies = |nth| match nth {
        10..47 => 0,
        100..137 => 2,
        _ => 1,
    };
    let outcome = run(&sharing(proxy(broker.port, Duration::ZERO, copies)));
    outcome.assert_counts(
        "messages",
        json!({"expected": 300, "received": 263, "lost": 37, "duplicated": 37}),
    );
}

#[test]
fn retained_copies_and_unsubscribed_clients_change_no_count() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 1);
    spec["groups"][0]["publish"][0]["retain"] = json!(true);
    let publish = json!({"publish": {"duration": "500ms"}});
    spec["phases"] =
        json!([{"connect": {}}, publish, {"unsubscribe": {}}, publish, {"subscribe": {}}, publish]);
    let outcome = run(&spec);
    outcome.assert_exact(150, 100);
    outcome.assert_counts("messages", json!({"retained": 10, "foreign": 0}));
    assert_eq!(broker.published()[1], 110);

    spec["target"] = json!({"brokerCluster": "any"});
    run(&spec).assert_counts(
        "messages",
        json!({"received": 100, "lost": 0, "retained": 10, "foreign": 0}),
    );
}

#[test]
fn only_an_abrupt_disconnect_sets_off_a_will() {
    let broker = Mosquitto::start();
    let leaving = |name: &str, count: u64, version: &str, payload: Value| json!({"name": name, "count": count, "mqtt": {"version": version, "will": {"topic": format!("gone/{name}/{{i}}"), "qos": 1, "payload": payload}}});
    let outcome = run(&json!({
        "target": target(&[broker.port]),
        "groups": [
            leaving("polite", 8, "5", Value::Null), leaving("rude", 3, "5", Value::Null), leaving("old", 2, "3.1.1", json!("offline")),
            {"name": "watch", "count": 1, "subscribe": [{"topic": "gone/#", "qos": 1}]},
        ],
        "phases": [{"connect": {}}, {"disconnect": {"groups": ["polite"]}}, {"disconnect": {"groups": ["rude", "old"], "abrupt": true}}, {"wait": "1s"}],
        "thresholds": ["messages.wills == 5", "messages.foreign == 0"],
    }));
    outcome.assert_verdict("Passed", 0);
}

#[test]
fn the_brokers_limits_are_obeyed_or_named() {
    // Mosquitto disconnects a client that goes over any of these.
    let broker = Mosquitto::with(
        "max_inflight_messages 2\nmax_keepalive 10\nmax_packet_size 300\nmax_qos 1",
    );
    let sender = |name: &str, qos: u8, size: u64| json!({"name": name, "count": 1, "publish": [{"topic": name, "qos": qos, "burst": 50, "payload": {"size": size}}]});
    let outcome = run(&json!({
        "target": target(&[broker.port]),
        "groups": [sender("fits", 1, 280), sender("large", 1, 300), sender("strict", 2, 20)],
        "phases": phases(json!({"duration": "1s"})),
    }));
    outcome.assert_counts(
        "messages",
        json!({"sent": 50, "acked": 50, "heldBack": 48, "skipped": 100}),
    );
    outcome.assert_reason("the broker takes packets of at most 300 bytes");
    outcome.assert_reason("the broker takes messages at QoS 1 at most");
}

#[test]
fn a_socket_that_fills_and_never_drains_is_the_brokers_doing() {
    let broker = Mosquitto::start();
    let stream = json!({"topic": "bulk", "every": "20ms", "payload": {"size": "1MB"}});
    let mut spec = pairs(broker.port, 1);
    spec["groups"] = json!([{"name": "bulk", "count": 1, "publish": [stream]}]);
    spec["phases"] =
        json!([{"connect": {}}, {"wait": "2s"}, {"publish": {"duration": "1s", "drain": "1s"}}]);
    let running = Run::start(&spec);
    running.wait_until_it_shows("Waiting");
    signal(broker.pid(), Signal::STOP);
    let outcome = running.finish();
    outcome.assert_verdict("Failed", 1);
    outcome.assert_reason("could not be sent, because the broker held messages back");
    assert_eq!(outcome.figure("messages.unconfirmed"), outcome.figure("messages.sent"));
    assert_eq!(outcome.figure("throughput.sentPerSecond"), 0.0);
}

#[test]
fn a_flooded_subscriber_still_pings() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 9);
    spec["groups"][0]["publish"] = json!([{"topic": "flood", "every": "5ms"}]);
    spec["groups"][1] = json!({"name": "sink", "count": 1, "mqtt": {"keepAlive": "2s"}, "subscribe": [{"topic": "flood"}]});
    let outcome = run(&spec);
    outcome.assert_counts("connections", json!({"dropped": 0}));
    outcome.assert_counts("messages", json!({"received": 18_000}));
}
