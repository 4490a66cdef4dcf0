//! `throng import`, and runs of what it writes.

use std::process::Output;

use serde_json::json;

use crate::support::{Mosquitto, Outcome, Run, throng};

fn import(file: &str) -> Output {
    throng().args(["import", file]).output().unwrap()
}

fn import_and_run(scenario: &str, warning: &str) -> Outcome {
    let imported = import(&format!("tests/local/scenarios/{scenario}"));
    let warnings = String::from_utf8(imported.stderr).unwrap();
    assert!(imported.status.success() && warnings.starts_with(warning), "{warnings}");
    let broker = Mosquitto::start();
    let url = format!("mqtt://127.0.0.1:{}", broker.port);
    Run::start_with(throng(), imported.stdout, &["--target", &url]).finish()
}

#[test]
fn a_swarm_scenario_runs_with_its_own_counts() {
    let outcome = import_and_run("greenhouse.xml", "warning: line 35 <publish>: ");
    outcome.assert_counts("messages", json!({"sent": 30, "acked": 30, "received": 60, "lost": 0}));
    outcome.assert_verdict("Passed", 0);
    assert_eq!(outcome.result["name"], "greenhouse");
}

#[test]
fn a_combench_scenario_runs_with_its_reactions() {
    let outcome = import_and_run("harbour.json", "warning: roles[1].publishings[0].payload_size: ");
    outcome.assert_exact(12 + 12, 12 + 36);
    assert!(outcome.figure("latency.roundTrip.minMs") >= 20.0);
}

#[test]
fn a_refused_file_prints_no_yaml_and_cannot_steer_the_terminal() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, r#"{"protocol": "\u001b[2J"}"#).unwrap();
    for (path, cause) in
        [(file.path().to_str().unwrap(), "write one of"), ("absent.xml", "cannot be opened")]
    {
        let refused = import(path);
        let message = String::from_utf8(refused.stderr).unwrap();
        assert_eq!((refused.status.code(), refused.stdout.len()), (Some(2), 0));
        assert!(message.contains(path) && message.contains(cause) && !message.contains('\u{1b}'));
    }
}
