//! What a broker does wrong shows in the result, in the right amount.

use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use crate::support::{
    Mosquitto, Outcome, Run, free_port, freeze, listen, manifest, pairs, proxy, run, signal, throng,
};

#[test]
fn dropped_and_repeated_deliveries_are_counted_exactly() {
    let broker = Mosquitto::start();
    // The first and the last deliveries go too: no later message gives the last ones away.
    let port = proxy(broker.port, Duration::ZERO, |nth| match nth {
        0..7 | 100..120 | 290..300 => 0,
        200..211 => 2,
        _ => 1,
    });
    let outcome = run(&pairs(port, 3));
    outcome.assert_counts(
        "messages",
        json!({"sent": 300, "acked": 300, "expected": 300, "received": 263, "lost": 37, "duplicated": 11}),
    );
    outcome.assert_verdict("Failed", 1);
    outcome.assert_reason("Lost 37 of 300");
}

#[test]
fn added_delay_shows_in_the_median() {
    let broker = Mosquitto::start();
    let outcome = run(&pairs(proxy(broker.port, Duration::from_millis(50), |_| 1), 2));
    outcome.assert_exact(200, 200);
    for kind in ["endToEnd", "ack"] {
        let median = outcome.figure(&format!("latency.{kind}.p50Ms"));
        assert!((50.0..75.0).contains(&median), "the {kind} median is {median} ms");
    }
}

#[test]
fn a_frozen_broker_shows_in_the_tail_for_every_message_that_it_held_up() {
    // With a window of one, a tool that timed from the actual send would see ten slow messages.
    let broker = Mosquitto::with("max_inflight_messages 1");
    let running = Run::start(&pairs(broker.port, 8));
    running.wait_until_it_shows("sent");
    freeze(broker.pid(), Duration::from_secs(2));
    let outcome = running.finish();
    outcome.assert_exact(800, 800);
    let latency = |figure: &str| outcome.figure(&format!("latency.endToEnd.{figure}Ms"));
    // A quarter of the messages were due in the freeze, spread evenly over its two seconds.
    assert!(latency("max") > 1950.0 && latency("p99") > 1850.0 && latency("p90") > 1100.0);
    assert!(latency("p50") < 500.0);
    assert!(outcome.figure("latency.sendLag.p90Ms") > 1000.0);
}

#[test]
fn a_missed_threshold_fails_with_the_measured_value() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 1);
    spec["thresholds"] = json!(["messages.lost == 0", "latency.endToEnd.p99 < 1us"]);
    let outcome = run(&spec);
    outcome.assert_verdict("Failed", 1);
    let p99 = outcome.figure("latency.endToEnd.p99Ms");
    assert_eq!(
        outcome.reasons_of_the_broker(),
        [format!("Threshold `latency.endToEnd.p99 < 1us` was missed: measured {p99}ms.")]
    );
}

/// A threshold that an empty run would meet must not make it a pass.
fn run_unreachable(port: u16, version: &str) -> Outcome {
    let mut spec = pairs(port, 600);
    spec["phases"][0]["connect"]["timeout"] = json!("2s");
    spec["thresholds"] = json!(["connections.dropped == 0"]);
    (spec["groups"][0]["mqtt"], spec["groups"][1]["mqtt"]) =
        (json!({"version": version}), json!({"version": version}));
    let outcome = run(&spec);
    outcome.assert_verdict("Error", 3);
    outcome.assert_counts("connections", json!({"established": 0, "failed": 20}));
    assert_eq!(outcome.result["summary"]["latency"], json!({}));
    outcome
}

#[test]
fn a_broker_that_is_down_is_named() {
    let port = free_port();
    run_unreachable(port, "5").assert_reason(&format!(
        "connection refused (20 at 127.0.0.1:{port}); check the target's address"
    ));
}

#[test]
fn a_broker_that_refuses_is_quoted() {
    let broker = Mosquitto::with("allow_anonymous false");
    run_unreachable(broker.port, "5").assert_reason("connect refused: not authorized (0x87)");
    run_unreachable(broker.port, "3.1.1").assert_reason("connect refused: not authorized (0x05)");
}

#[test]
fn a_broker_that_never_answers_times_out() {
    let (_silent, port) = listen();
    run_unreachable(port, "5").assert_reason("timed out waiting for CONNACK");
}

#[test]
fn a_broker_that_dies_fails_the_run_whatever_the_thresholds() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 4);
    spec["thresholds"] = json!(["latency.connect.p50 < 1h"]);
    let running = Run::start(&spec);
    running.wait_until_it_shows("sent");
    drop(broker);
    let outcome = running.finish();
    outcome.assert_verdict("Failed", 1);
    outcome.assert_reason("20 connections dropped");
    assert!(outcome.figure("messages.sent") < 400.0);
}

#[test]
fn a_broker_that_stops_answering_cannot_hang_the_run() {
    let broker = Mosquitto::with("max_inflight_messages 1");
    let mut spec = pairs(broker.port, 4);
    spec["phases"][1]["publish"]["drain"] = json!("1s");
    let running = Run::start(&spec);
    running.wait_until_it_shows("sent");
    signal(broker.pid(), Signal::STOP);
    let outcome = running.finish();
    outcome.assert_verdict("Failed", 1);
    outcome.assert_reason("The broker did not acknowledge 10 of");
    outcome.assert_reason("could not be sent");
}

#[test]
fn messages_that_the_broker_refuses_are_not_lost() {
    let broker = Mosquitto::with_files("acl_file acl", &[("acl", "topic read #")]);
    let outcome = run(&pairs(broker.port, 1));
    outcome.assert_counts(
        "messages",
        json!({"sent": 100, "acked": 0, "rejected": 100, "expected": 0, "lost": 0}),
    );
    outcome.assert_verdict("Failed", 1);
    outcome.assert_reason("publish refused: not authorized (0x87)");
}

#[test]
fn too_few_file_descriptors_are_blamed_on_the_generator_before_any_load() {
    let (listener, port) = listen();
    let mut spec = pairs(port, 1);
    (spec["groups"][0]["count"], spec["generators"]) = (json!(990), json!({"replicas": 1}));
    let mut limited = std::process::Command::new("sh");
    limited.args(["-c", "ulimit -n 600 && exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_throng")]);
    let outcome = Run::start_with(limited, manifest(&spec), &[]).finish();
    outcome.assert_verdict("Inconclusive", 4);
    outcome.assert_reason("it needs 1,000 connections, and its limit on open files allows 344");
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn a_low_soft_limit_on_files_is_raised() {
    let broker = Mosquitto::start();
    let mut spec = pairs(broker.port, 1);
    (spec["groups"][1]["count"], spec["generators"]) = (json!(290), json!({"replicas": 1}));
    let mut limited = std::process::Command::new("sh");
    limited.args(["-c", "ulimit -Sn 128 && exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_throng")]);
    let outcome = Run::start_with(limited, manifest(&spec), &[]).finish();
    outcome.assert_exact(100, 100);
    outcome.assert_counts("connections", json!({"established": 300}));
}

#[test]
fn the_result_and_the_raw_log_cannot_go_to_one_file() {
    let file = manifest(&pairs(free_port(), 1));
    let outcome = Run::start_with(throng(), file, &["--raw-log", "./result.json"]).finish();
    outcome.assert_invalid("name the same file");
}
