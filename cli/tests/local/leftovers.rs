//! What a run leaves on a real broker, as the next run and an independent client find it.

use std::time::Duration;

use rumqttc::{Client, Event, MqttOptions, Packet};
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};

use crate::support::{Mosquitto, Outcome, Run, pairs, run, signal};

/// Ten senders, and a share whose members have persistent sessions.
fn pool(port: u16, members: u64, seconds: u64) -> Value {
    let mut spec = pairs(port, seconds);
    spec["groups"][1] = json!({
        "name": "pool", "count": members, "mqtt": {"cleanStart": false},
        "subscribe": [{"topic": "$share/pool/pair/+", "qos": 1}],
    });
    spec
}

fn has_finding(outcome: &Outcome, code: &str) -> bool {
    outcome.result["findings"].as_array().unwrap().iter().any(|finding| finding["code"] == code)
}

/// Asking makes one.
fn has_session(broker: &Mosquitto, client_id: &str) -> bool {
    let mut options = MqttOptions::new(client_id, "127.0.0.1", broker.port);
    options.set_clean_session(false);
    let (_client, mut connection) = Client::new(options, 10);
    match connection.recv_timeout(Duration::from_secs(30)).unwrap().unwrap() {
        Event::Incoming(Packet::ConnAck(answer)) => answer.session_present,
        other => panic!("{other:?} is no CONNACK"),
    }
}

fn retained_topics(broker: &Mosquitto) -> Vec<String> {
    let mut observer = broker.observer("#");
    // The stored messages come ahead of this one.
    broker.observer_named("marker", "none").retain("end", b"");
    let topics = std::iter::repeat_with(|| observer.next().topic);
    topics.take_while(|topic| topic != "end").collect()
}

#[test]
fn a_smaller_run_loses_nothing_to_the_members_of_one_that_ended_or_was_aborted() {
    let broker = Mosquitto::start();
    let first = run(&pool(broker.port, 4, 1));
    first.assert_exact(100, 100);
    first.assert_reason("The run left 4 persistent sessions on the broker");

    let mut old = pool(broker.port, 3, 100);
    (old["groups"][1]["name"], old["groups"][1]["mqtt"]["version"]) =
        (json!("old"), json!("3.1.1"));
    let aborted = Run::start(&old);
    aborted.wait_until_it_shows("sent");
    signal(aborted.pid(), Signal::INT);
    aborted.finish().assert_verdict("Aborted", 3);

    run(&pool(broker.port, 2, 1)).assert_exact(100, 100);
    assert!(has_session(&broker, "pool-3") && has_session(&broker, "old-2"));
}

#[test]
fn the_run_after_a_killed_one_names_its_dead_members() {
    let broker = Mosquitto::start();
    let killed = Run::start(&pool(broker.port, 4, 100));
    killed.wait_until_it_shows("sent");
    kill_process_group(Pid::from_raw(killed.pid().cast_signed()).unwrap(), Signal::KILL).unwrap();

    let mut smaller = pool(broker.port, 2, 1);
    smaller["phases"][1]["publish"]["drain"] = json!("1s");
    let outcome = run(&smaller);
    outcome.assert_verdict("Failed", 1);
    assert!(has_finding(&outcome, "DeadShareMembers"));
}

#[test]
fn clean_up_removes_what_the_run_made_and_nothing_else() {
    let broker = Mosquitto::start();
    assert!(!has_session(&broker, "pool-0"));
    for topic in ["pair/10", "gone/polite"] {
        broker.observer("none").retain(topic, b"theirs");
    }
    let mut spec = pool(broker.port, 3, 1);
    (spec["cleanUp"], spec["groups"][0]["publish"][0]["retain"]) = (json!(true), json!(true));
    for name in ["rude", "polite"] {
        let will = json!({"topic": format!("gone/{name}"), "retain": true});
        let group = json!({"name": name, "count": 1, "mqtt": {"will": will}});
        spec["groups"].as_array_mut().unwrap().push(group);
    }
    spec["phases"][2] = json!({"disconnect": {"groups": ["rude"], "abrupt": true}});
    let outcome = run(&spec);
    outcome.assert_exact(100, 100);
    outcome.assert_counts("connections", json!({"established": 15, "reconnected": 0}));
    assert!(!has_finding(&outcome, "LeftOnBroker") && !has_finding(&outcome, "CleanUpIncomplete"));

    let mut topics = retained_topics(&broker);
    topics.sort();
    assert_eq!(topics, ["gone/polite", "pair/10"]);
    assert_eq!(
        ["pool-0", "pool-1", "pool-2"].map(|id| has_session(&broker, id)),
        [true, false, false]
    );
}
