//! With a sound broker, every count comes out exactly.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::support::{Mosquitto, Run, pairs, phases, run, target, throng};

/// Point to point, fan-out and wildcard fan-in at once, ten messages from each publisher.
fn three_shapes(target: Value, version: &str, qos: u8) -> Value {
    let mqtt = json!({"version": version});
    let sends = |name: &str, count: u64, topic: &str| json!({"name": name, "count": count, "mqtt": mqtt, "publish": [{"topic": topic, "qos": qos, "every": "100ms"}]});
    let hears = |name: &str, count: u64, topic: &str| json!({"name": name, "count": count, "mqtt": mqtt, "subscribe": [{"topic": topic, "qos": qos}]});
    json!({
        "target": target,
        "groups": [
            sends("left", 30, "pair/{i:04}"), hears("right", 30, "pair/{i:04}"),
            sends("tower", 1, "news"), hears("radios", 40, "news"),
            sends("sensors", 50, "plant/{i % 5}/{i}/temperature"), hears("screens", 2, "plant/+/+/temperature"),
            hears("halls", 5, "plant/{i}/#"),
        ],
        "phases": phases(json!({"duration": "1s", "drain": "30s"})),
        "generators": {"replicas": 3},
    })
}

const MESSAGES: u64 = 10 * (30 + 1 + 50);
const DELIVERIES: u64 = 10 * (30 + 40 + 50 * 2 + 50);

fn agrees_with_mosquitto(version: &str) {
    let broker = Mosquitto::start();
    for qos in [0, 1, 2] {
        let outcome = run(&three_shapes(target(&[broker.port]), version, qos));
        outcome.assert_counts(
            "connections",
            json!({"planned": 158, "established": 158, "peak": 158, "dropped": 0}),
        );
        if qos == 0 {
            outcome.assert_counts(
                "messages",
                json!({"sent": MESSAGES, "acked": 0, "received": DELIVERIES, "lost": 0}),
            );
            assert_eq!(outcome.result["summary"]["latency"].get("ack"), None);
        } else {
            outcome.assert_exact(MESSAGES, DELIVERIES);
        }
    }
    // Mosquitto 2.0 leaves QoS 2 out of its count of messages received, but not out of their bytes.
    let [_, sent, bytes] = broker.published();
    assert_eq!((sent, bytes), (3 * DELIVERIES, 3 * MESSAGES * 64));
}

#[test]
fn mosquittos_own_counters_agree_in_mqtt_3() {
    agrees_with_mosquitto("3.1.1");
}

#[test]
fn mosquittos_own_counters_agree_in_mqtt_5() {
    agrees_with_mosquitto("5");
}

#[test]
fn the_embedded_broker_loses_nothing_at_qos_1_and_2() {
    for (version, qos) in [("3.1.1", 1), ("3.1.1", 2), ("5", 1), ("5", 2)] {
        let mut spec = three_shapes(json!({"brokerCluster": "any"}), version, qos);
        // A burst, so that windows and queues fill: 200 messages from each of 50 sensors.
        spec["groups"][4]["publish"][0]["every"] = json!("5ms");
        spec["phases"][1]["publish"]["drain"] = json!("90s");
        run(&spec).assert_exact_in_a_burst(MESSAGES + 190 * 50, DELIVERIES + 190 * 50 * 3);
    }
}

#[test]
fn the_quickstart_passes_with_live_progress() {
    let outcome =
        Run::start_with(throng(), include_str!("../../../manifests/quickstart.yaml"), &[]).finish();
    outcome.assert_exact(5_000, 10_000);
    let shown = ["embedded broker", "3 workers", "Connecting", "Publishing", "Disconnecting"];
    assert!(shown.map(|text| outcome.stderr.find(text).unwrap()).is_sorted());
}

#[test]
fn an_independent_client_reads_what_the_spec_describes() {
    let broker = Mosquitto::start();
    let mut observer = broker.observer("#");
    let publish = json!([
        {"topic": "site/{i / 2}/unit/{i:03}", "every": "250ms", "payload": {"size": 100}},
        {"topic": "all", "every": "1s", "payload": {"size": "2KiB"}},
    ]);
    let outcome = run(&json!({
        "target": target(&[broker.port]),
        "groups": [{"name": "units", "count": 3, "publish": publish}],
        "phases": phases(json!({"duration": "1s"})),
    }));
    outcome.assert_counts("messages", json!({"sent": 15, "expected": 0}));
    assert_eq!(outcome.result["summary"]["latency"].get("endToEnd"), None);
    let mut seen: BTreeMap<String, Vec<usize>> = BTreeMap::new();
    for message in std::iter::repeat_with(|| observer.next()).take(15) {
        seen.entry(message.topic).or_default().push(message.payload.len());
    }
    let units = [100; 4];
    assert_eq!(
        json!(seen),
        json!({"all": [2048, 2048, 2048], "site/0/unit/000": units, "site/0/unit/001": units, "site/1/unit/002": units})
    );
}

#[test]
fn groups_phases_workers_and_the_time_series_add_up_to_the_summary() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 2);
    spec["phases"][1]["publish"]["warmup"] = json!("25%");
    let outcome = run(&spec);
    outcome.assert_exact(200, 200);
    let result = &outcome.result;
    assert_eq!((&result["schemaVersion"], &result["spec"]), (&json!(1), &spec));
    for name in ["sent", "acked", "received"] {
        let sum = |list: &Value, path: &str| -> u64 {
            let at = format!("{path}/{name}");
            list.as_array()
                .unwrap()
                .iter()
                .map(|part| part.pointer(&at).unwrap().as_u64().unwrap())
                .sum()
        };
        let parts =
            ["groups", "phases", "workers"].map(|parts| sum(&result[parts], "/summary/messages"));
        assert_eq!((parts, sum(&result["timeSeries"]["points"], "")), ([200; 3], 200));
    }
    let counts = ["connect", "ack", "endToEnd", "sendLag"]
        .map(|kind| outcome.figure(&format!("latency.{kind}.count")));
    assert_eq!(counts, [20.0, 150.0, 150.0, 150.0], "the warm-up is left out of latency");
}

#[test]
fn connections_are_spread_over_every_endpoint() {
    let brokers = [Mosquitto::start(), Mosquitto::start(), Mosquitto::start()];
    let outcome = run(&json!({
        "target": target(&brokers.each_ref().map(|broker| broker.port)),
        "groups": [{"name": "sensors", "count": 90, "publish": [{"topic": "t", "qos": 1}]}],
        "phases": phases(json!({"duration": "1s"})),
        "generators": {"replicas": 3},
    }));
    for broker in &brokers {
        assert_eq!(outcome.result["endpoints"][format!("127.0.0.1:{}", broker.port)], 30);
    }
    assert_eq!(brokers[2].published()[0], 30);
}

#[test]
fn only_subscribers_that_a_phase_has_connected_are_expected_to_receive() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 1);
    let publish = json!({"publish": {"duration": "500ms"}});
    spec["phases"] = json!([
        {"connect": {"groups": ["senders"]}}, publish,
        {"connect": {}}, publish,
        {"disconnect": {}, "groups": ["receivers"]}, publish,
        {"connect": {}}, publish,
    ]);
    let outcome = run(&spec);
    outcome.assert_exact(200, 100);
    outcome.assert_counts("connections", json!({"planned": 30, "established": 30, "peak": 20}));
}

#[test]
fn overlapping_filters_and_foreign_messages_are_neither_loss_nor_duplicates() {
    let broker = Mosquitto::start();
    broker.observer("none").retain("pair/3", b"left behind by somebody else");
    let mut spec = pairs(broker.port, 1);
    spec["groups"][1]["subscribe"] =
        json!([{"topic": "pair/{i}", "qos": 1}, {"topic": "+/{i % 2}", "qos": 1}]);
    let outcome = run(&spec);
    // Receivers 0 and 1 hear one sender through both filters; the other eight hear two.
    outcome.assert_exact(100, 10 * (2 + 8 * 2));
    outcome.assert_counts("messages", json!({"foreign": 1}));
}

#[test]
fn large_payloads_and_a_small_window_lose_nothing() {
    let broker = Mosquitto::with("max_inflight_messages 2");
    let mut spec = pairs(broker.port, 1);
    spec["groups"][0]["publish"] = json!([
        {"topic": "pair/{i}", "qos": 2, "every": "5ms"},
        {"topic": "pair/{i}", "qos": 1, "every": "500ms", "payload": {"size": "5MiB"}},
    ]);
    spec["phases"][1]["publish"]["drain"] = json!("60s");
    run(&spec).assert_exact_in_a_burst(2_020, 2_020);
}

#[test]
fn idle_clients_stay_connected_by_pinging() {
    let broker = Mosquitto::start();
    let outcome = run(&json!({
        "target": target(&[broker.port]),
        "groups": [{"name": "idle", "count": 5, "mqtt": {"keepAlive": "2s"}}],
        // Mosquitto looks for silent clients only every few seconds.
        "phases": [{"connect": {}}, {"wait": "10s"}],
    }));
    outcome.assert_verdict("Passed", 0);
    outcome.assert_counts("connections", json!({"established": 5, "dropped": 0}));
}

#[test]
fn the_time_series_follows_acknowledgements_in_both_directions() {
    let broker = Mosquitto::start();
    let sum = |spec: &Value, pointers: [&str; 3]| {
        let points = run(spec).result["timeSeries"]["points"].take();
        pointers.map(|pointer| {
            let counts = points.as_array().unwrap().iter().filter_map(|it| it.pointer(pointer));
            counts.map(|count| count.as_u64().unwrap()).sum::<u64>()
        })
    };
    let mut spec = pairs(broker.port, 1);
    let figures = ["/receivedReliable", "/endToEnd/count", "/ack/count"];
    assert_eq!(sum(&spec, figures), [100, 100, 0]);
    spec["groups"].as_array_mut().unwrap().pop();
    assert_eq!(sum(&spec, figures), [0, 0, 100]);
}
