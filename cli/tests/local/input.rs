//! Files as users write them: what is refused, and what is planned.

use std::io::Write;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{Mosquitto, Run, listen, manifest, pairs, throng};

const QUICKSTART: &str = include_str!("../../../manifests/quickstart.yaml");

/// The plan as JSON, or the refusal.
fn plan(file: impl AsRef<[u8]>) -> Result<Value, String> {
    let mut command = throng();
    command
        .args(["plan", "-", "--json"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(file.as_ref()).unwrap();
    let output = child.wait_with_output().unwrap();
    match output.status.code() {
        Some(0) => Ok(serde_json::from_slice(&output.stdout).unwrap()),
        Some(2) => Err(String::from_utf8(output.stderr).unwrap()),
        _ => panic!("{output:?}"),
    }
}

#[test]
fn a_faulty_spec_is_refused_with_its_path_before_any_load() {
    let (listener, port) = listen();
    listener.set_nonblocking(true).unwrap();
    let mut spec = pairs(port, 1);
    (spec["thresholds"], spec["groups"][1]["clientId"]) =
        (json!(["messages.lost == 0"]), json!("r-{i}"));
    for (from, to, expected) in [
        (
            "\"every\"",
            "\"evry\"",
            "spec.groups[0].publish[0].evry: unknown field `evry`; did you mean `every`?",
        ),
        ("\"200ms\"", "\"200\"", "spec.phases[0].connect.over: `200` is not a duration"),
        ("pair/{i}", "pair/#", "spec.groups[0].publish[0].topic: `pair/#` holds the wildcard `#`"),
        (
            "r-{i}",
            "senders-{i + 9}",
            "spec.groups[1].clientId: client ids collide: group `senders` also has `senders-9`",
        ),
        (
            "messages.lost",
            "messages.lots",
            "spec.thresholds[0]: unknown figure `messages.lots`; did you mean `messages.lost`?",
        ),
        ("mqtt://", "mqtt://me:hunter2@", "spec.target.urls[0]: a broker URL takes no credentials"),
        ("\"spec\"", "\"specs\"", "specs: unknown field `specs`; did you mean `spec`?"),
        ("LoadTest", "Loadtest", "kind: unknown value `Loadtest`; did you mean `LoadTest`?"),
        ("v1alpha1", "v1", "write throng.dev/v1alpha1"),
    ] {
        let outcome = Run::start_with(throng(), manifest(&spec).replace(from, to), &[]).finish();
        assert!(
            outcome.stderr.contains(expected) && !outcome.stderr.contains("hunter2"),
            "{expected}"
        );
        assert_eq!((outcome.status, &outcome.result), (Some(2), &Value::Null));
        assert!(listener.accept().is_err());
    }
}

#[test]
fn a_faulty_file_is_refused_with_the_cause() {
    for (file, expected) in [
        (Vec::new(), "holds no LoadTest"),
        (b"just words".to_vec(), "document 1 is not a resource"),
        (b"a: 1\n b: [".to_vec(), "line 2"),
        (b"# one\n# caf\xE9\n".to_vec(), "line 2 is not UTF-8"),
        (format!("{QUICKSTART}---\n{QUICKSTART}").into(), "holds 2 LoadTests"),
        (QUICKSTART.replace("count: 2", "count: 2\n      count: 3").into(), "duplicate"),
        (QUICKSTART.replace("engine: mosquitto", "engine: mosquito").into(), "spec.engine"),
    ] {
        let refusal = plan(file).unwrap_err();
        assert!(refusal.contains(expected), "{refusal}");
    }
}

#[test]
fn alias_bombs_and_deep_nesting_are_refused() {
    let level = |n: u32| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9));
    let laughs = format!("a0: &a0 [x]\n{}", (1..10).map(level).collect::<String>());
    let wide = format!("a: &a {}\nb: [{}]", "x".repeat(1 << 20), "*a,".repeat(90));
    for file in [laughs, wide, "[".repeat(100_000), "- ".repeat(100_000), "{a: ".repeat(100_000)] {
        let refusal = plan(file).unwrap_err();
        assert!(refusal.contains("too large or too deep") && refusal.len() < 500, "{refusal}");
    }
    let group = |n: u32| format!("{{name: g{n}, count: *n}},");
    let groups = format!("[{{name: g, count: &n 2}}, {}]", (0..120).map(group).collect::<String>());
    let spec = json!({"target": {"brokerCluster": "b"}, "groups": "ALL"});
    assert_eq!(plan(manifest(&spec).replace("\"ALL\"", &groups)).unwrap()["clients"], 242);
}

#[test]
fn a_file_plans_the_same_however_it_was_saved() {
    let clean = plan(QUICKSTART).unwrap();
    let figures =
        ["clients", "workers", "messagesPerSecond", "deliveriesPerSecond", "durationSeconds"];
    assert_eq!(
        figures.map(|name| clean[name].as_f64().unwrap()),
        [502.0, 3.0, 500.0, 1000.0, 13.0]
    );
    let marked = format!("\u{FEFF}{}", QUICKSTART.replace('\n', "\r\n"));
    for file in [
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into_bytes(),
        QUICKSTART.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        QUICKSTART
            .replace("count: 2", "count: \"2\"\n      credentials: null\n      churn:")
            .into(),
        format!(
            "---\napiVersion: v1\nkind: Namespace\nmetadata: {{name: a}}\n---\n{QUICKSTART}---\n"
        )
        .into_bytes(),
    ] {
        assert_eq!(plan(file).unwrap(), clean);
    }
}

#[test]
fn two_hundred_million_clients_are_planned_and_too_many_to_run_here() {
    let file = include_str!("../../../manifests/examples/200-million.yaml");
    let planned = plan(file).unwrap();
    let figures = ["clients", "messagesPerSecond", "deliveriesPerSecond"];
    assert_eq!(figures.map(|name| planned[name].as_f64().unwrap()), [200e6, 500e3, 500e3]);
    assert_eq!(Run::start_with(throng(), file, &[]).finish().status, Some(2));
}

#[test]
fn a_fault_is_given_with_its_line() {
    let experiment = include_str!("../../../manifests/examples/experiment.yaml");
    for (file, from, to) in [
        (QUICKSTART, "engine: mosquitto", "engine: mosquito"),
        (QUICKSTART, "kind: LoadTest", "kind: Loadtest"),
        (QUICKSTART, "every: 1s", "evry: 1s"),
        (QUICKSTART, "warmup: 10%", "warmup: soon"),
        (QUICKSTART, "messages.lost", "messages.lots"),
        (experiment, "raise: rate", "raise: hopes"),
        (experiment, "every:", "evry:"),
    ] {
        let faulty = format!("\u{FEFF}---\n---\n{}", file.replacen(from, to, 1));
        let line = faulty.lines().position(|line| line.contains(to)).unwrap() + 1;
        let refusal = plan(faulty.replace('\n', "\r\n")).unwrap_err();
        assert!(refusal.contains(&format!("\n  line {line}: ")), "{to}, line {line}: {refusal}");
    }
}

#[test]
fn flags_replace_the_files_target_and_workers() {
    let broker = Mosquitto::start();
    let mut spec = pairs(0, 1);
    spec["target"] = json!({"brokerCluster": "elsewhere"});
    let url = format!("mqtt://localhost:{}", broker.port);
    let outcome =
        Run::start_with(throng(), manifest(&spec), &["--target", &url, "--workers", "2"]).finish();
    outcome.assert_exact(100, 100);
    assert_eq!(outcome.result["endpoints"], json!({format!("127.0.0.1:{}", broker.port): 20}));
    assert_eq!(outcome.result["workers"].as_array().unwrap().len(), 2);
}

#[test]
fn a_result_with_nowhere_to_go_is_refused_before_the_run() {
    let folder = tempfile::TempDir::new().unwrap();
    std::fs::write(folder.path().join("test.yaml"), QUICKSTART).unwrap();
    for output in ["missing/result.json", "./test.yaml"] {
        let ran = throng()
            .args(["run", "test.yaml", "--output", output])
            .current_dir(&folder)
            .output()
            .unwrap();
        assert_eq!(ran.status.code(), Some(2));
        assert!(ran.stderr.starts_with(b"error: --output"));
    }
}

#[test]
fn what_the_files_broker_cannot_do_is_refused_at_its_line_unless_another_is_the_target() {
    let on_nats = QUICKSTART.replace("engine: mosquitto", "engine: nats");
    let refusal = plan(&on_nats).unwrap_err();
    assert!(
        refusal.contains(": spec.groups[0].mqtt.version: BrokerCluster quickstart runs NATS"),
        "{refusal}"
    );
    let ran = Run::start_with(throng(), on_nats.as_str(), &[]).finish();
    assert!(ran.status == Some(2) && ran.stderr.contains("set mqtt.version"));
    assert!(plan(on_nats.replace("engine: nats", "engine: nats\n  image: nats:9.0")).is_ok());

    let experiment = include_str!("../../../manifests/examples/experiment.yaml");
    let line = experiment.lines().position(|line| line.contains("$share")).unwrap() + 1;
    let refusal = plan(experiment.replace("engine: mosquitto", "engine: rabbitmq")).unwrap_err();
    let place = format!("line {line}: spec.loadTest.groups[1].subscribe[0].topic: ");
    assert!(refusal.contains(&place) && refusal.contains("no shared subscriptions"), "{refusal}");

    let elsewhere = ["plan", "-", "--target", "mqtt://127.0.0.1:1"];
    let mut child =
        throng().args(elsewhere).stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(on_nats.as_bytes()).unwrap();
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_fault_is_told_in_the_terms_of_the_flag_or_the_template_that_has_it() {
    let scaled = Run::start_with(throng(), QUICKSTART, &["--scale=0"]).finish();
    assert!(scaled.stderr.contains("\n  --scale: must be above 0"), "{}", scaled.stderr);
    let experiment = include_str!("../../../manifests/examples/experiment.yaml");
    let refusal =
        plan(experiment.replace("engine: mosquitto", "{engine: emqx, license: {secretName: l}}"));
    assert!(refusal.unwrap_err().contains("also set spec.brokerCluster.image"));
    let killing =
        experiment.replace("    phases:", "    faults: [{at: 1s, killPod: {}}]\n    phases:");
    let ran = Run::start_with(throng(), killing, &[]).finish();
    assert!(
        ran.stderr.contains("line 21: spec.loadTest.faults[0]: killPod needs"),
        "{}",
        ran.stderr
    );
}
