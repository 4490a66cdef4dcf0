//! A run that is cut short keeps what it has measured, and leaves no process behind.

use std::process::Command;

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::json;

use crate::support::{Mosquitto, Run, manifest, pairs, signal, wait_for};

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

/// A long run on one worker, with signals as by default but for those that are `ignored`.
fn with_signals(broker: &Mosquitto, ignored: &str) -> Run {
    let script = format!(
        "import os, sys\nfrom signal import *\n\
         for number in valid_signals() - {{SIGKILL, SIGSTOP}}: \
         signal(number, SIG_IGN if number in [{ignored}] else SIG_DFL)\n\
         os.execv(sys.argv[1], sys.argv[1:])"
    );
    let mut python = Command::new("python3");
    python.args(["-c", &script, env!("CARGO_BIN_EXE_throng")]);
    Run::start_with(python, manifest(&pairs(broker.port, 100)), &["--workers=1"])
}

#[test]
fn every_signal_that_would_end_the_process_gives_a_result() {
    let broker = Mosquitto::start();
    for sent in [
        Signal::HUP,
        Signal::QUIT,
        Signal::ABORT,
        Signal::USR1,
        Signal::USR2,
        Signal::ALARM,
        Signal::TERM,
        Signal::XCPU,
        Signal::XFSZ,
        Signal::VTALARM,
        Signal::PROF,
    ] {
        let running = with_signals(&broker, "");
        running.wait_until_it_shows("Running");
        kill_process_group(Pid::from_raw(running.pid().cast_signed()).unwrap(), sent).unwrap();
        running.finish().assert_verdict("Aborted", 3);
    }
}

#[test]
fn under_nohup_a_run_goes_on_and_a_script_can_still_interrupt_it() {
    let broker = Mosquitto::start();
    let running = with_signals(&broker, "SIGHUP, SIGINT");
    running.wait_until_it_shows("Running");
    signal(running.pid(), Signal::HUP);
    signal(running.pid(), Signal::PIPE);
    running.wait_until_it_shows("Publishing");
    signal(running.pid(), Signal::INT);
    let outcome = running.finish();
    outcome.assert_verdict("Aborted", 3);
    assert!(outcome.stderr.contains("Got SIGINT."));
}

#[test]
fn a_second_signal_waits_for_no_frozen_worker_and_leaves_none() {
    let (running, children) = under_way();
    signal(children[0], Signal::STOP);
    // Those that follow the first at once count as the same.
    wait_for("the runner to end", || {
        signal(running.pid(), Signal::USR1);
        (!is_running(&running.pid())).then_some(())
    });
    let outcome = running.finish();
    assert_eq!((outcome.status, outcome.result), (Some(3), json!(null)));
    wait_for("the children to end", || (!children.iter().any(is_running)).then_some(()));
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
