//! What depends on time, held more strictly than a real machine allows.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde_json::{Value, json};
use throng_model::units::{MILLISECOND, SECOND, seconds};
use throng_model::{FindingCode, Latency, RunResult, Verdict};

use super::{EPOCH, Mischief, Simulation};

pub(super) fn sends(name: &str, count: u64, every: &str, qos: u8) -> Value {
    let stream = json!({"topic": format!("{name}/{{i}}"), "qos": qos, "every": every});
    json!({"name": name, "count": count, "publish": [stream]})
}

pub(super) fn hears(name: &str, count: u64, topic: &str, qos: u8) -> Value {
    json!({"name": name, "count": count, "subscribe": [{"topic": topic, "qos": qos}]})
}

pub(super) fn with(mut group: Value, field: &str, value: Value) -> Value {
    group[field] = value;
    group
}

pub(super) fn spec(groups: &[Value], publish: Value) -> Value {
    let phases = json!([{"connect": {"over": "200ms"}}, {"publish": publish}, {"disconnect": {"over": "100ms"}}]);
    json!({"groups": groups, "phases": phases})
}

/// Ten senders at ten messages a second, each with a receiver of its own.
pub(super) fn pairs(publish: Value) -> Value {
    spec(&[sends("pair", 10, "100ms", 1), hears("receivers", 10, "pair/{i}", 1)], publish)
}

pub(super) fn run(spec: &Value) -> RunResult {
    Simulation::default().run(spec).result
}

pub(super) fn run_against(mischief: Mischief, spec: &Value) -> RunResult {
    Simulation { mischief, ..Simulation::default() }.run(spec).result
}

#[track_caller]
fn assert_passed_with(result: &RunResult, messages: u64, deliveries: u64) {
    let counts = &result.summary.messages;
    assert_eq!([counts.planned, counts.sent, counts.acked], [messages; 3]);
    assert_eq!([counts.expected, Some(counts.received)], [Some(deliveries); 2]);
    assert_eq!((counts.lost, counts.duplicated, counts.out_of_order), (Some(0), 0, 0));
    assert_eq!(result.verdict, Verdict::Passed, "{:?}", result.reasons);
}

#[track_caller]
fn assert_within(value: f64, range: RangeInclusive<f64>) {
    assert!(range.contains(&value), "{value} is not in {range:?}");
}

#[track_caller]
fn assert_all_within(latency: Option<Latency>, millis: RangeInclusive<f64>) {
    assert_within(latency.unwrap().min_ms, millis.clone());
    assert_within(latency.unwrap().max_ms, millis);
}

#[test]
fn delay_applies_in_each_direction_and_along_a_series() {
    let groups = [
        sends("near", 5, "50ms", 1),
        with(sends("far", 5, "50ms", 1), "network", json!({"delay": "100ms"})),
        with(
            sends("shaky", 5, "200ms", 1),
            "network",
            json!({"up": {"delay": "100ms", "jitter": "50ms"}}),
        ),
        with(
            sends("leaving", 5, "50ms", 1),
            "network",
            json!({"series": [{"at": "1500ms", "up": {"delay": "300ms"}}]}),
        ),
        with(hears("screens", 1, "far/#", 1), "network", json!({"down": {"delay": "150ms"}})),
    ];
    let result = run(&spec(&groups, json!({"duration": "3s"})));
    assert_passed_with(&result, 975, 300);
    let latency = |group: usize| &result.groups[group].summary.latency;
    assert_all_within(latency(0).ack, 0.09..=0.11);
    assert_all_within(latency(1).ack, 199.9..=200.5);
    assert_all_within(latency(1).connect, 399.7..=400.7);
    assert_within(latency(2).ack.unwrap().min_ms, 50.0..=60.0);
    assert_within(latency(2).ack.unwrap().max_ms, 140.0..=150.5);
    assert_within(latency(3).ack.unwrap().min_ms, 0.09..=0.11);
    assert_within(latency(3).ack.unwrap().p90_ms, 300.0..=300.5);
    assert_all_within(latency(4).end_to_end, 249.9..=250.5);
}

#[test]
fn a_link_of_100_kbit_carries_that_in_each_direction() {
    let sender = |name| {
        let mut group = sends(name, 1, "40ms", 0);
        group["publish"][0]["payload"] = json!({"size": 1000});
        group
    };
    let groups = [
        with(sender("thin"), "network", json!({"bandwidth": "100kbit"})),
        sender("wide"),
        hears("behind-thin", 1, "thin/#", 0),
        with(
            hears("thin-screen", 1, "wide/#", 0),
            "network",
            json!({"down": {"bandwidth": "100kbit"}}),
        ),
        hears("wide-screen", 1, "wide/#", 0),
    ];
    let result =
        run(&spec(&groups, json!({"duration": "4500ms", "warmup": "500ms", "drain": "8s"})));
    let messages = &result.summary.messages;
    assert_eq!((messages.sent, messages.received, messages.lost), (224, 336, Some(0)));
    let throughput = |group: usize| &result.groups[group].summary.throughput;
    assert_within(throughput(0).sent_per_second.unwrap(), 11.875..=13.125);
    assert_within(throughput(2).received_per_second.unwrap(), 11.875..=13.125);
    assert_within(throughput(3).received_per_second.unwrap(), 11.875..=13.125);
    assert_within(throughput(4).received_per_second.unwrap(), 24.75..=25.0);
    assert!(result.findings.iter().any(|it| it.code == FindingCode::MessagesHeldBack));
}

#[test]
fn rates_and_latencies_leave_the_warm_up_out() {
    let spec = pairs(json!({"duration": "2s", "warmup": "25%"}));
    let result = Simulation { workers: 3, ..Simulation::default() }.run(&spec).result;
    assert_passed_with(&result, 200, 200);
    let (latency, throughput) = (&result.summary.latency, &result.summary.throughput);
    let samples = [latency.connect, latency.ack, latency.end_to_end, latency.send_lag];
    assert_eq!(samples.map(|latency| latency.unwrap().count), [20, 150, 150, 150]);
    assert_eq!([throughput.sent_per_second, throughput.received_per_second], [Some(100.0); 2]);
}

#[test]
fn gaps_as_the_broker_sees_them_fit_their_distribution() {
    type Distribution = fn(f64) -> f64;
    let kinds: [(Value, Distribution); 3] = [
        (json!({"distribution": "exponential"}), |gap| 1.0 - (-gap / 0.9).exp()),
        (json!({"distribution": "uniform", "jitter": "50%"}), |gap| {
            ((gap - 0.45) / 0.9).clamp(0.0, 1.0)
        }),
        (json!({"distribution": "pareto", "shape": 3}), |gap| 1.0 - (0.6 / gap).min(1.0).powi(3)),
    ];
    for (gaps, distribution) in kinds {
        let stream = json!({"topic": "plant/{i}", "every": "900ms", "count": 9, "gaps": gaps});
        let spec = json!({"groups": [{"name": "sensors", "count": 500, "publish": [stream]}]});
        let (mut latest, mut seen) = (BTreeMap::new(), Vec::new());
        for message in Simulation::default().run(&spec).record.messages {
            let arrived = message.arrived.unwrap();
            seen.extend(
                latest.insert(message.topic, arrived).map(|before| seconds(arrived - before)),
            );
        }
        assert_eq!(seen.len(), 500 * 8);
        seen.sort_by(f64::total_cmp);
        let off = |(rank, &gap): (usize, &f64)| {
            (distribution(gap) - rank as f64 / seen.len() as f64).abs()
        };
        let kolmogorov_smirnov = seen.iter().enumerate().map(off).fold(0.0, f64::max);
        assert!(kolmogorov_smirnov < 0.03, "{gaps}: {kolmogorov_smirnov}");
    }
}

#[test]
fn a_narrow_window_and_large_messages_pass() {
    let mut spec = pairs(json!({"duration": "1s", "drain": "60s"}));
    spec["groups"][0]["publish"] = json!([
        {"topic": "pair/{i}", "qos": 2, "every": "5ms"},
        {"topic": "pair/{i}", "qos": 1, "every": "500ms", "payload": {"size": "256KiB"}},
    ]);
    let mischief = Mischief { receive_maximum: Some(2), ..Mischief::default() };
    let latency = (MILLISECOND, 4 * MILLISECOND);
    let result = Simulation { mischief, latency, ..Simulation::default() }.run(&spec).result;
    assert_passed_with(&result, 2020, 2020);
    assert!(result.summary.messages.held_back > 0);
}

#[test]
fn ten_thousand_messages_a_second_in_three_shapes_pass() {
    for (version, qos) in [("3.1.1", 1), ("3.1.1", 2), ("5", 1), ("5", 2)] {
        let groups = [
            sends("left", 30, "100ms", qos),
            hears("right", 30, "left/{i}", qos),
            sends("tower", 1, "100ms", qos),
            hears("radios", 40, "tower/0", qos),
            sends("plant", 50, "5ms", qos),
            hears("screens", 2, "plant/+", qos),
        ];
        let groups = groups.map(|group| with(group, "mqtt", json!({"version": version})));
        assert_passed_with(&run(&spec(&groups, json!({"duration": "200ms"}))), 2062, 4140);
    }
}

#[test]
fn a_closed_loop_with_a_count_passes() {
    let stream = json!({"topic": "bulk/{i}", "qos": 1, "window": 8, "count": 500});
    let groups = [
        json!({"name": "sensors", "count": 10, "publish": [stream]}),
        hears("screens", 2, "bulk/+", 1),
    ];
    assert_passed_with(&run(&spec(&groups, json!({"drain": "60s"}))), 5000, 10_000);
}

#[test]
fn a_frozen_broker_shows_in_every_message_that_it_held_up() {
    let freeze = 2 * SECOND..4 * SECOND;
    let mischief = Mischief { freeze, receive_maximum: Some(1), ..Mischief::default() };
    let result = run_against(mischief, &pairs(json!({"duration": "10s"})));
    assert_passed_with(&result, 1000, 1000);
    // A fifth of the messages wait, evenly from 0 to 2 s, though only ten of them are in flight.
    let ack = result.summary.latency.ack.unwrap();
    assert_within(ack.mean_ms, 198.0..=203.0);
    assert_within(ack.p90_ms, 985.0..=1015.0);
}

#[test]
fn latency_between_workers_is_right_whatever_their_clocks_say() {
    let mischief = Mischief { delay: 40 * MILLISECOND, ..Mischief::default() };
    let simulation =
        Simulation { workers: 3, skews_clocks: true, mischief, ..Simulation::default() };
    let groups = [sends("plant", 9, "100ms", 1), hears("screens", 3, "plant/#", 1)];
    let result = simulation.run(&spec(&groups, json!({"duration": "5s"}))).result;
    assert_passed_with(&result, 450, 1350);
    let error = result.clocks.error_bound_ms;
    assert_within(error, 0.01..=0.6);
    assert_all_within(result.summary.latency.end_to_end, 40.05 - error..=40.15 + error);
}

#[test]
fn the_clients_of_a_dead_node_move_to_the_others_and_lose_nothing() {
    let mut spec = pairs(json!({"duration": "5s"}));
    for group in spec["groups"].as_array_mut().unwrap() {
        (group["reconnect"], group["mqtt"]) =
            (json!({"after": "200ms"}), json!({"sessionExpiry": "1h"}));
    }
    spec["thresholds"] = json!(["connections.dropped <= 7"]);
    let mischief = Mischief { outage: Some((1, 2 * SECOND..60 * SECOND)), ..Mischief::default() };
    let outcome = Simulation { nodes: 3, mischief, ..Simulation::default() }.run(&spec);
    let (connections, messages) =
        (&outcome.result.summary.connections, &outcome.result.summary.messages);
    assert_eq!((connections.dropped, connections.reconnected), (7, 7));
    assert_eq!((messages.received, messages.missed), (1000 / 2 - messages.skipped, 0));
    assert_eq!(outcome.result.verdict, Verdict::Passed);
    // One attempt at the dead node within 200 ms, and one at the next within 400 more.
    let last_up = outcome.record.connections.iter().filter_map(|connection| connection.up).max();
    assert_within(seconds(last_up.unwrap() - EPOCH), 2.3..=2.601);
}

#[test]
fn recovery_ends_when_messages_flow_as_before() {
    let groups = [sends("plant", 10, "100ms", 1), hears("screens", 2, "plant/+", 1)];
    let groups = groups.map(|group| with(group, "reconnect", json!({"after": "3s", "upTo": "3s"})));
    let mut spec = spec(&groups, json!({"duration": "20s", "drain": "2s"}));
    spec["faults"] = json!([{"at": "4s", "dropClients": {"groups": ["plant"], "share": "40%"}}]);
    let result = run(&spec);
    let (fault, connections) = (&result.faults[0], &result.summary.connections);
    assert_eq!(
        (connections.dropped, connections.reconnected, result.verdict),
        (4, 4, Verdict::Passed)
    );
    assert_eq!([fault.lost, result.summary.messages.lost], [Some(0); 2]);
    assert_within(fault.recovery_seconds.unwrap(), 1.5..=3.001);
    let (began, ended) = (
        fault.start_second as usize,
        (fault.start_second + fault.recovery_seconds.unwrap()) as usize,
    );
    let received: Vec<u64> =
        result.time_series.points.iter().map(|point| point.traffic.received).collect();
    assert_eq!(received[began..=ended].iter().min(), Some(&120));
    assert!(received[ended + 1..20].iter().all(|&count| count == 200), "{received:?}");
}

#[test]
fn a_cut_in_the_first_second_is_recovered_from() {
    let mut spec = pairs(json!({"duration": "5s"}));
    spec["groups"][0]["reconnect"] = json!({"after": "600ms"});
    spec["groups"][0]["mqtt"] = json!({"ackTimeout": "1s", "cleanStart": false});
    spec["faults"] = json!([{"at": "500ms", "cutLinks": {"groups": ["pair"], "duration": "2s"}}]);
    let result = run(&spec);
    let (fault, connections, messages) =
        (&result.faults[0], &result.summary.connections, &result.summary.messages);
    assert_eq!((connections.dropped, connections.reconnected, messages.lost), (10, 10, Some(0)));
    assert!(messages.duplicated > 0);
    assert_eq!((fault.duplicated, result.verdict), (Some(messages.duplicated), Verdict::Passed));
    assert_within(fault.start_second - result.phases[1].start_second, 0.499..=0.501);
    assert_within(fault.recovery_seconds.unwrap(), 2.0..=3.0);
}
