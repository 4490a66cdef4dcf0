//! Traffic is as the spec describes it, seen by a client that we did not write.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::{
    Mosquitto, Outcome, Run, manifest, pairs, phases, proxy, run, target, throng,
};

/// Each topic's payloads, with the seconds at which they came.
type Received = BTreeMap<String, Vec<(f64, Vec<u8>)>>;

/// Runs groups that only publish, while an independent client takes `count` messages.
fn observe(mut spec: Value, count: usize) -> (Received, Outcome) {
    let broker = Mosquitto::start();
    let mut observer = broker.observer("#");
    spec["target"] = target(&[broker.port]);
    let (running, began) = (Run::start(&spec), Instant::now());
    let mut received = Received::new();
    for message in std::iter::repeat_with(|| observer.next()).take(count) {
        received
            .entry(message.topic)
            .or_default()
            .push((began.elapsed().as_secs_f64(), message.payload.into()));
    }
    let outcome = running.finish();
    outcome.assert_counts("messages", json!({"planned": count, "sent": count}));
    (received, outcome)
}

fn group(name: &str, count: u64, publish: Value) -> Value {
    json!({"name": name, "count": count, "publish": [publish]})
}

/// The gaps under a prefix, in seconds: as they were due, which each payload says, and as they came.
fn gaps(received: &Received, prefix: &str) -> Vec<(f64, f64)> {
    let due = |payload: &[u8]| str::from_utf8(payload).unwrap().parse::<f64>().unwrap() / 1e3;
    let streams = received.iter().filter(|(topic, _)| topic.starts_with(prefix));
    let pairs = streams.flat_map(|(_, messages)| messages.windows(2));
    pairs.map(|pair| (due(&pair[1].1) - due(&pair[0].1), pair[1].0 - pair[0].0)).collect()
}

/// The Kolmogorov-Smirnov distance between the due gaps under a prefix and a distribution function.
fn distance(received: &Received, prefix: &str, distribution: impl Fn(f64) -> f64) -> f64 {
    let mut gaps: Vec<f64> = gaps(received, prefix).into_iter().map(|(due, _)| due).collect();
    gaps.sort_by(f64::total_cmp);
    let step = 1.0 / gaps.len() as f64;
    let apart = |(rank, &gap): (usize, &f64)| {
        (distribution(gap) - (rank as f64 + 0.5) * step).abs() + step / 2.0
    };
    gaps.iter().enumerate().map(apart).fold(0.0, f64::max)
}

#[test]
fn gaps_measured_at_a_receiver_fit_their_distribution() {
    let stream = |name: &str, gaps: Value| {
        group(
            name,
            500,
            json!({"topic": format!("{name}/{{i}}"), "every": "900ms", "count": 9, "gaps": gaps,
                   "payload": {"template": "{time}"}}),
        )
    };
    let groups = [
        stream("exponential", json!({"distribution": "exponential"})),
        stream("uniform", json!({"distribution": "uniform", "jitter": "50%"})),
        stream("pareto", json!({"distribution": "pareto", "shape": 3})),
    ];
    let (received, _) =
        observe(json!({"groups": groups, "generators": {"replicas": 2}}), 3 * 500 * 9);
    let distances = [
        distance(&received, "exponential", |gap| 1.0 - (-gap / 0.9).exp()),
        distance(&received, "uniform", |gap| ((gap - 0.45) / 0.9).clamp(0.0, 1.0)),
        distance(&received, "pareto", |gap| 1.0 - (0.6 / gap).min(1.0).powi(3)),
    ];
    println!("distances: {distances:?}");
    assert!(distances.iter().all(|&distance| distance < 0.03), "{distances:?}");
    // A stall of the broker or the receiver moves some gaps, but not most.
    let all = gaps(&received, "");
    let kept = all.iter().filter(|(due, came)| (due - came).abs() < 0.02).count();
    assert!(kept * 3 > all.len() * 2, "{kept} of {} gaps came as they were due", all.len());
}

#[test]
fn a_seed_gives_the_same_messages_with_any_number_of_workers() {
    let schedule = |seed: u64, workers: u64| {
        let publish = json!({"topic": "t/{i}/{t}", "topics": {"count": 5, "pick": "zipf"}, "every": "40ms", "count": 10,
                             "gaps": {"distribution": "exponential"}, "payload": {"template": "{sequence} {time}"}});
        // With batching, a message that leaves early says when it left.
        let generators = json!({"replicas": workers, "batching": false});
        let spec =
            json!({"seed": seed, "groups": [group("g", 7, publish)], "generators": generators});
        let mut messages: Vec<(String, u64, i64)> = Vec::new();
        for (topic, received) in observe(spec, 70).0 {
            for (_, payload) in received {
                let (sequence, due) =
                    std::str::from_utf8(&payload).unwrap().split_once(' ').unwrap();
                messages.push((topic.clone(), sequence.parse().unwrap(), due.parse().unwrap()));
            }
        }
        messages
    };
    // Due times are in whole milliseconds from a start of any microsecond.
    let same = |one: &[(String, u64, i64)], other: &[(String, u64, i64)]| {
        let shift = other[0].2 - one[0].2;
        one.iter()
            .zip(other)
            .all(|(a, b)| (&a.0, a.1) == (&b.0, b.1) && (b.2 - a.2 - shift).abs() <= 1)
    };
    let first = schedule(1, 1);
    assert!(same(&first, &schedule(1, 3)));
    assert!(!same(&first, &schedule(2, 3)));
}

#[test]
fn short_gaps_total_rates_and_bursts_come_to_their_exact_counts() {
    let groups = [
        group("quick", 1, json!({"topic": "quick", "every": "5ms"})),
        group("many", 70, json!({"topic": "total", "rate": 50})),
        group(
            "bursty",
            1,
            json!({"topic": "bursts", "every": "500ms", "burst": 3, "payload": {"template": "{time}"}}),
        ),
    ];
    let (received, _) = observe(
        json!({"groups": groups, "phases": phases(json!({"duration": "2s"})), "generators": {"replicas": 3}}),
        512,
    );
    assert_eq!(["quick", "total", "bursts"].map(|topic| received[topic].len()), [400, 100, 12]);
    assert!(received["bursts"].chunk_by(|a, b| a.1 == b.1).all(|burst| burst.len() == 3));
}

#[test]
fn payloads_are_what_was_asked_for_from_nothing_to_16_mib() {
    let own = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&own, [0, 159, 146, 150]).unwrap();
    let payloads = [
        ("empty", json!({"size": 0})),
        ("json", json!({"size": 512, "format": "json"})),
        ("own", json!({"from": {"file": own.path()}})),
        ("text", json!({"template": "{\"unit\": {i + 7}, \"id\": \"{stamp}\"}"})),
        ("varied", json!({"sizes": [{"min": 20, "max": 29}]})),
        ("32k", json!({"size": "32KiB"})),
        ("16m", json!({"size": "16MiB"})),
    ];
    let publish = payloads.map(|(topic, payload)| json!({"topic": topic, "qos": 1, "every": "200ms", "count": 2, "payload": payload}));
    let (received, outcome) = observe(
        json!({
            "groups": [{"name": "units", "count": 1, "publish": publish}, {"name": "sink", "count": 1, "subscribe": [{"topic": "#", "qos": 1}]}],
            "phases": phases(json!({"drain": "60s"})),
            "generators": {"replicas": 2},
        }),
        14,
    );
    outcome.assert_exact_without_stamps(14, 14);
    let first = |topic: &str| &received[topic][0].1;
    assert_eq!(
        ["empty", "json", "32k", "16m"].map(|topic| first(topic).len()),
        [0, 512, 32 << 10, 16 << 20]
    );
    assert_eq!(first("own"), &[0, 159, 146, 150]);
    assert!(serde_json::from_slice::<Value>(first("json")).unwrap().is_object());
    assert_eq!(serde_json::from_slice::<Value>(first("text")).unwrap()["unit"], 7);
    assert!((20..30).contains(&first("varied").len()));
    assert_eq!(
        outcome.figure("latency.endToEnd.count"),
        10.0,
        "two kinds have no stamp, and so no latency"
    );
    outcome.assert_reason("Messages with no stamp have no end-to-end latency");
}

#[test]
fn deliveries_from_ranges_of_topics_are_counted_exactly() {
    let broker = Mosquitto::start();
    let picks = ["roundRobin", "uniform", "zipf"];
    let publish = picks.map(|pick| json!({"topic": format!("{pick}/{{t}}"), "topics": {"count": 40, "pick": pick}, "qos": 1, "every": "10ms"}));
    // Only half of each range has a subscriber.
    let outcome = run(&json!({
        "target": target(&[broker.port]),
        "groups": [{"name": "hubs", "count": 4, "publish": publish}, {"name": "lamps", "count": 20, "subscribe": [{"topic": "+/{i}", "qos": 1}]}],
        "phases": phases(json!({"duration": "1200ms"})),
        "generators": {"replicas": 3},
    }));
    let [received, sent, _] = broker.published();
    outcome.assert_exact(received, sent);
    // A half, a half and 84% of 480.
    assert!(received == 1440 && (840..930).contains(&sent), "{sent}");
}

#[test]
fn a_closed_loop_goes_on_past_the_wrap_of_packet_ids() {
    let broker = Mosquitto::with("max_inflight_messages 100");
    let mut spec = pairs(broker.port, 1);
    (spec["groups"][0]["count"], spec["groups"][1]["count"]) = (json!(1), json!(1));
    spec["groups"][0]["publish"] =
        json!([{"topic": "pair/{i}", "qos": 1, "window": 64, "count": 70_000}]);
    spec["phases"][1]["publish"] = json!({"drain": "60s"});
    let outcome = run(&spec);
    // The verdict is left open, since a generator at full speed may well be the limit.
    outcome.assert_counts(
        "messages",
        json!({"planned": 70_000, "acked": 70_000, "received": 70_000, "lost": 0, "duplicated": 0}),
    );
    assert_eq!(broker.published()[0], 70_000);
}

#[test]
fn a_closed_loop_keeps_to_its_window() {
    let broker = Mosquitto::start();
    let mut spec =
        pairs(crate::support::proxy(broker.port, std::time::Duration::from_millis(200), |_| 1), 1);
    spec["groups"][0]["publish"] = json!([{"topic": "pair/{i}", "qos": 1, "window": 3}]);
    let outcome = run(&spec);
    // Ten clients, three at a time, and at most five round trips in the second.
    let sent = outcome.figure("messages.sent") as u64;
    assert!((90..=150).contains(&sent), "{sent}");
    outcome.assert_exact(sent, sent);
}

#[test]
fn reactions_are_counted_exactly_and_their_round_trip_is_measured() {
    let broker = Mosquitto::start();
    let reacting = |name: &str, count: u64, hears: &str, says: &str, mut reaction: Value| {
        reaction["topic"] = json!(hears);
        json!({"name": name, "count": count, "subscribe": [{"topic": hears, "qos": 1}], "publish": [{"topic": says, "qos": 1, "reactTo": reaction}]})
    };
    let outcome = run(&json!({
        "target": target(&[broker.port]),
        "groups": [
            {"name": "switch", "count": 1, "publish": [{"topic": "on", "qos": 1, "every": "100ms"}], "subscribe": [{"topic": "logged", "qos": 1}]},
            reacting("lamps", 6, "on", "lit/{i}", json!({"delay": "150ms"})),
            reacting("logger", 1, "lit/+", "logged", json!({"delay": "20ms", "distribution": "exponential"})),
        ],
        "phases": phases(json!({"duration": "1s"})),
        "generators": {"replicas": 3},
    }));
    outcome.assert_exact(10 + 60 + 60, 60 + 60 + 60);
    assert_eq!(
        [outcome.figure("latency.endToEnd.count"), outcome.figure("latency.roundTrip.count")],
        [60.0, 120.0]
    );
    let at = |group: usize, figure: &str| {
        outcome.result["groups"][group]["summary"]["latency"]["roundTrip"][figure].as_f64().unwrap()
    };
    assert!(at(2, "minMs") >= 150.0 && at(0, "meanMs") > at(2, "meanMs") + 10.0);
}

#[test]
fn a_reaction_that_takes_longer_than_the_drain_is_waited_for() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 1);
    spec["groups"][1]["publish"] =
        json!([{"topic": "done", "qos": 1, "reactTo": {"topic": "pair/{i}", "delay": "3s"}}]);
    spec["phases"][1]["publish"]["drain"] = json!("1s");
    run(&spec).assert_exact(200, 100);
}

#[test]
fn slow_deliveries_do_not_lower_the_send_rate_of_a_fixed_count() {
    let broker = Mosquitto::start();
    let mut spec = pairs(proxy(broker.port, Duration::from_secs(1), |_| 1), 20);
    spec["groups"][0]["publish"][0]["count"] = json!(10);
    let outcome = run(&spec);
    outcome.assert_exact(100, 100);
    let [sent, received] =
        ["sent", "received"].map(|way| outcome.figure(&format!("throughput.{way}PerSecond")));
    assert!(sent > received * 1.5, "{sent} against {received}");
}

#[test]
fn a_trace_shapes_the_load_however_it_was_saved() {
    // Ten seconds of small messages ten times a second, then ten of large ones twice a second.
    let rows = (0..100).map(|n| (n, 20)).chain((20..40).map(|n| (n * 5, 1500)));
    let rows = rows.map(|(tenths, size)| {
        format!("31.01.2026 09:00:{:02},{};{size}\r\n", tenths / 10, tenths % 10)
    });
    let text = format!("\u{FEFF}Gateway 7\r\n\r\nZeit;Bytes\r\n{}", rows.collect::<String>());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>())
        .unwrap();
    let trace =
        json!({"from": {"file": file.path()}, "window": "10s", "speed": 10, "randomStart": false});
    let spec =
        json!({"groups": [group("g", 1, json!({"topic": "t", "trace": trace, "count": 115}))]});
    let sizes: Vec<usize> =
        observe(spec, 115).0["t"].iter().map(|(_, payload)| payload.len()).collect();
    assert_eq!(sizes, [[20; 100].as_slice(), &[1500; 15]].concat());
}

#[test]
fn a_slow_consumer_makes_the_broker_queue() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 1);
    spec["groups"][1]["mqtt"] = json!({"ackDelay": "200ms", "receiveMaximum": 1});
    let outcome = run(&spec);
    outcome.assert_exact(100, 100);
    // The tenth message is due after 0.9 s, and is let through after nine acknowledgements.
    assert!(outcome.figure("latency.endToEnd.maxMs") >= 900.0);
}

#[test]
fn a_run_starts_at_its_set_time_and_scales() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 1);
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let start = jiff::Timestamp::from_second(now.cast_signed() + 6).unwrap().to_string();
    spec["startAt"] = json!(start);
    let outcome = Run::start_with(throng(), manifest(&spec), &["--scale", "0.3"]).finish();
    outcome.assert_exact(30, 30);
    assert_eq!(
        (&outcome.result["startedAt"], &outcome.result["spec"]["scale"]),
        (&json!(start), &json!(0.3))
    );
    assert!(outcome.stderr.contains("Scheduled"));
}
