//! Sweeps, capacity searches and `throng compare`.

use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{
    Mosquitto, Outcome, Run, bottleneck, listen, pairs, proxy, run, signal, target, throng,
};

const CAPACITY: u32 = 430;

fn start(spec: &Value, args: &[&str]) -> Run {
    let file = json!({
        "apiVersion": "throng.dev/v1alpha1", "kind": "Experiment", "metadata": {"name": "test"}, "spec": spec,
    });
    Run::start_with(throng(), file.to_string(), args)
}

/// Ten pairs of clients on one worker.
fn load_test(port: u16, rate: u32, duration: &str) -> Value {
    let mut spec = pairs(port, 1);
    spec["groups"][0]["publish"] = json!([{"topic": "pair/{i}", "qos": 1, "rate": rate}]);
    spec["phases"] = json!([{"connect": {}}, {"publish": {"duration": duration}}]);
    spec["generators"] = json!({"replicas": 1});
    spec
}

fn of_trials(outcome: &Outcome, pointer: &str) -> Vec<Value> {
    let trials = outcome.result["trials"].as_array().unwrap().iter();
    trials.map(|trial| trial.pointer(pointer).cloned().unwrap_or_default()).collect()
}

/// The exit status, and all that was printed.
fn compare(a: &Value, b: &Value, flags: &[&str]) -> (i32, String) {
    let folder = TempDir::new().unwrap();
    for (name, result) in [("a.json", a), ("b.json", b)] {
        std::fs::write(folder.path().join(name), result.to_string()).unwrap();
    }
    let output = throng()
        .args(["compare", "a.json", "b.json"])
        .args(flags)
        .current_dir(&folder)
        .output()
        .unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), printed)
}

/// The queue loses nothing and no threshold is set, so only rising latency shows the limit.
#[test]
fn a_search_lands_within_a_tenth_of_a_known_capacity() {
    let broker = Mosquitto::start();
    let mut test = load_test(bottleneck(broker.port, CAPACITY), 10, "3s");
    test["groups"][0]["publish"] = json!([{"topic": "pair/{i}", "qos": 1, "every": "31.25ms"}]);
    let outcome = start(&json!({"loadTest": test, "search": {"raise": "rate"}}), &[]).finish();
    outcome.assert_verdict("Passed", 0);
    let found = outcome.result["capacity"]["messagesPerSecond"].as_f64().unwrap();
    assert!((found / f64::from(CAPACITY) - 1.0).abs() < 0.1, "found {found}");
    assert_eq!(of_trials(&outcome, "/summary/messages/sent")[..2], [960, 1920]);
    assert!(outcome.stderr.contains("Failed: Latency kept rising: its median"));
}

#[test]
fn with_no_subscriber_a_search_goes_by_acknowledgements() {
    let broker = Mosquitto::start();
    let mut test = load_test(bottleneck(broker.port, CAPACITY), 340, "3s");
    test["groups"].as_array_mut().unwrap().pop();
    let search = json!({"raise": "connections", "precision": "50%", "maxFactor": 1.5});
    let outcome = start(&json!({"loadTest": test, "search": search}), &[]).finish();
    assert_eq!(of_trials(&outcome, "/verdict"), ["Passed", "Failed"]);
    assert_eq!(of_trials(&outcome, "/summary/connections/peak"), [10, 15]);
    assert_eq!(outcome.result["capacity"]["connections"], 10.0);
    assert!(outcome.stderr.contains("awaited acknowledgement"));
}

#[test]
fn a_load_that_the_broker_refuses_does_not_hold_whatever_its_latency() {
    let broker = Mosquitto::with("message_size_limit 8");
    let mut test = load_test(broker.port, 100, "300ms");
    test["groups"].as_array_mut().unwrap().pop();
    test["groups"][0]["mqtt"] = json!({"version": "5"});
    test["thresholds"] = json!(["connections.failed == 0"]);
    let search = json!({"raise": "connections", "maxFactor": 2});
    let outcome = start(&json!({"loadTest": test, "search": search}), &[]).finish();
    assert_eq!(outcome.result["cells"][0]["searches"][0]["end"], "NothingHeld");
    assert!(outcome.stderr.contains("Failed: The broker refused 30 of 30 messages"));
}

#[test]
fn a_sweep_finds_the_slower_broker_and_fails_on_it() {
    let broker = Mosquitto::start();
    let slow = proxy(broker.port, Duration::from_millis(150), |_| 1);
    let urls = [broker.port, slow].map(|port| target(&[port])["urls"].take());
    // Long enough for a stall not to move a trial's median.
    let mut test = load_test(broker.port, 100, "1500ms");
    test["target"].take();
    let baseline =
        json!({"values": {"target.urls": urls[0]}, "tolerances": ["latency.ack.p50=50%"]});
    let spec = json!({"loadTest": test, "sweep": {"target.urls": urls}, "repeats": 3, "baseline": baseline});
    let outcome = start(&spec, &[]).finish();
    outcome.assert_verdict("Failed", 1);
    outcome.assert_reason("past its tolerance of 50%.");
    assert_eq!(of_trials(&outcome, "/summary/messages/received"), [150; 6]);
    assert!(of_trials(&outcome, "/histograms/endToEnd").iter().all(Value::is_string));
    let medians = of_trials(&outcome, "/summary/latency/ack/p50Ms");
    let mean = [1, 3, 5].map(|trial| medians[trial].as_f64().unwrap()).iter().sum::<f64>() / 3.0;
    let reported =
        outcome.result["cells"][1]["figures"]["latency.ack.p50"]["mean"].as_f64().unwrap();
    assert!(mean >= 150.0 && (reported - mean).abs() < 1e-9, "{reported} for {mean}");

    let (result, mut swapped) = (&outcome.result, outcome.result.clone());
    for cell in 0..2 {
        swapped["cells"][cell]["values"] = result["cells"][1 - cell]["values"].clone();
    }
    assert_eq!(compare(result, result, &["--tolerance=0%"]).0, 0);
    let (status, printed) = compare(result, &swapped, &["--tolerance=latency.ack.p50=50%"]);
    assert!(status == 1 && printed.contains("yes  PAST TOLERANCE"), "{printed}");
}

#[test]
fn two_runs_are_compared_with_their_cost() {
    let broker = Mosquitto::start();
    let mut a = run(&load_test(broker.port, 100, "200ms")).result;
    a["summary"]["throughput"]["sentPerSecond"] = json!(1000);
    let mut b = a.clone();
    b["summary"]["throughput"]["sentPerSecond"] = json!(800);
    let statuses = [&[][..], &["--tolerance=20%"], &["--tolerance=19%"], &["--tolerance=5"]];
    assert_eq!(statuses.map(|flags| compare(&a, &b, flags).0), [0, 0, 1, 2]);

    let priced = ["--json", "--price-per-node-hour=0.36", "--nodes=1", "--nodes=4"];
    let printed: Value = serde_json::from_str(&compare(&a, &b, &priced).1).unwrap();
    let cost = printed["cells"][0]["changes"].as_array().unwrap().last().unwrap();
    for (side, expected) in [("before", 0.1), ("after", 0.5)] {
        assert!((cost[side]["mean"].as_f64().unwrap() - expected).abs() < 1e-9, "{cost}");
    }
    assert_eq!(cost.get("significant"), None);

    b["verdict"] = json!("Inconclusive");
    assert_eq!(compare(&a, &b, &["--tolerance=50%"]).0, 4);
    let (status, printed) = compare(&a, &json!({"kind": "LoadTest"}), &[]);
    assert!(status == 2 && printed.contains("b.json: is not a result"), "{printed}");
}

#[test]
fn a_signal_in_the_cool_down_keeps_the_finished_trials() {
    let broker = Mosquitto::start();
    let spec =
        json!({"loadTest": load_test(broker.port, 100, "200ms"), "repeats": 2, "coolDown": "1h"});
    let running = start(&spec, &[]);
    running.wait_until_it_shows("Passed: ");
    signal(running.pid(), Signal::INT);
    let outcome = running.finish();
    outcome.assert_verdict("Aborted", 3);
    assert_eq!(of_trials(&outcome, "/verdict"), ["Passed"]);
}

#[test]
fn a_sweep_that_is_faulty_or_would_change_nothing_sends_no_load() {
    let (listener, port) = listen();
    let swept = |path: &str, values: Value| json!({"loadTest": load_test(port, 10, "1s"), "sweep": {path: values}});
    let mut embedded = swept("brokerCluster.replicas", json!([1, 3]));
    (embedded["loadTest"]["target"], embedded["brokerCluster"]) =
        (Value::Null, json!({"engine": "nats"}));
    let mut single = embedded.clone();
    single["brokerCluster"]["engine"] = json!("mosquitto");
    let url = format!("--target=mqtt://127.0.0.1:{port}");
    for (spec, flags, words) in [
        (swept("groups[sender].count", json!([1])), &[][..], "did you mean `senders`?"),
        (swept("groups[senders].count", json!([1, 0])), &[], "count\"][1]: must be"),
        (swept("scale", json!([1, 2])), &["--scale=2"], "is also set by --scale"),
        (swept("generators.resources.limits.cpu", json!([1, 2])), &[], "only pods have"),
        (embedded.clone(), &[], "the embedded broker stands in"),
        (embedded, &[url.as_str()], "cannot be done to the broker of --target"),
        (single, &[], "spec.sweep[\"brokerCluster.replicas\"][1]: "),
    ] {
        let outcome = start(&spec, flags).finish();
        assert!(outcome.status == Some(2) && outcome.stderr.contains(words), "no `{words}`");
    }
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn the_example_is_planned_cell_by_cell() {
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/../manifests/examples/experiment.yaml");
    let output = throng().args(["plan", example, "--json", "--scale=2"]).output().unwrap();
    let plan: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&plan["clients"], &plan["messagesPerSecond"]), (&json!(2020), &json!(4000.0)));
    assert_eq!([0, 1].map(|cell| &plan["cells"][cell]["label"]), ["qos=0", "qos=1"]);
}
