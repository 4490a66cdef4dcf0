//! A run that is cut short keeps what it has measured, and leaves no process behind.

use std::process::Command;

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::json;

use crate::support::{Run, pairs, signal, wait_for};

/// A long run against the embedded broker that has begun to publish, and all its children.
fn under_way() -> (Run, Vec<u32>) {
    let mut spec = pairs(0, 100);
    spec["target"] = json!({"brokerCluster": "any"});
    let running = Run::start(&spec);
    running.wait_until_it_shows("sent");
    let children = [running.children("worker"), running.children("broker")].concat();
    assert_eq!(children.len(), 4);
    (running, children)
}

fn is_running(pid: &u32) -> bool {
    let state =
        Command::new("ps").args(["-o", "stat=", "-p", &pid.to_string()]).output().unwrap().stdout;
    state.trim_ascii().first().is_some_and(|&state| state != b'Z')
}

#[test]
fn ctrl_c_gives_a_partial_result_with_nothing_lost() {
    let (running, children) = under_way();
    kill_process_group(Pid::from_raw(running.pid().cast_signed()).unwrap(), Signal::INT).unwrap();
    let outcome = running.finish();
    outcome.assert_verdict("Aborted", 3);
    let sent = outcome.figure("messages.sent") as u64;
    assert!((1..10_000).contains(&sent));
    outcome.assert_counts(
        "messages",
        json!({"planned": 10_000, "acked": sent, "received": sent, "lost": 0}),
    );
    outcome.assert_counts("connections", json!({"dropped": 0}));
    assert!(!children.iter().any(is_running));
}

#[test]
fn no_child_outlives_a_killed_runner() {
    let (running, children) = under_way();
    assert!(children.iter().all(is_running));
    signal(running.pid(), Signal::KILL);
    wait_for("the children to end", || (!children.iter().any(is_running)).then_some(()));
}

#[test]
fn a_killed_worker_is_an_error_and_not_the_brokers_loss() {
    let (running, children) = under_way();
    signal(children[0], Signal::KILL);
    let outcome = running.finish();
    outcome.assert_verdict("Error", 3);
    outcome.assert_reason("was lost: its process ended");
    outcome.assert_counts("messages", json!({"lost": null}));
    assert!(outcome.figure("messages.sent") > 0.0);
    assert!(!children.iter().any(is_running));
}
