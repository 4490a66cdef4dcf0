//! manifests/benchmarks: each planned at its published size, and run small and short.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::pki::Pki;
use crate::support::{Mosquitto, Run, Server, throng};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../manifests/benchmarks");

/// The name; the scale of its run here; and its published clients, messages a second and deliveries
/// a second. An Experiment's are those of its largest cell, at the start of any search.
const BENCHMARKS: [(&str, f64, [f64; 3]); 26] = [
    ("azure-fleet", 0.002, [4000.0, 20e3, 0.0]),
    ("azure-gaps-constant", 0.2, [10.0, 1000.0, 0.0]),
    ("azure-gaps-pareto", 0.2, [10.0, 10.0 / 0.014, 0.0]),
    ("azure-partitions", 0.2, [10.0, 50.0, 0.0]),
    ("azure-sizes", 0.2, [10.0, 50.0, 0.0]),
    ("combench-bandwidth", 1.0, [2.0, 1.0 / 0.015, 1.0 / 0.015]),
    ("combench-packet-loss", 1.0, [2.0, 10.0, 10.0]),
    ("combench-protocols", 1.0, [2.0, 10.0, 10.0]),
    ("combench-qos-tls", 1.0, [2.0, 100.0, 100.0]),
    ("combench-smart-home", 1.0, [2.0, 16.0 / 3.0, 16.0 / 3.0]),
    ("emq-connect-basic", 0.002, [10e3, 0.0, 0.0]),
    ("emq-connect-enterprise", 0.0001, [1e6, 0.0, 0.0]),
    ("emq-fan-in-basic", 0.02, [1005.0, 1000.0, 1000.0]),
    ("emq-fan-in-enterprise", 0.001, [50_500.0, 50e3, 50e3]),
    ("emq-fan-out-basic", 0.02, [1001.0, 1.0, 1000.0]),
    ("emq-fan-out-enterprise", 0.02, [1005.0, 250.0, 250e3]),
    ("emq-point-to-point-basic", 0.02, [2000.0, 1000.0, 1000.0]),
    ("emq-point-to-point-enterprise", 0.001, [100e3, 50e3, 50e3]),
    ("happ-cameras", 0.025, [80.0, 40.0 / 30.0, 40.0 / 30.0]),
    ("happ-cars", 0.1, [20.0, 160e3 / 60.0, 160e3 / 60.0]),
    ("happ-protocols", 1.0, [2.0, 1000.0, 1000.0]),
    ("happ-weather", 0.1, [20.0, 10e3, 10e3]),
    ("happ-weather-day", 0.1, [1200.0, 600e3 * 84.0 / 86_400.0, 600e3 * 84.0 / 86_400.0]),
    ("hivemq-200-million", 2e-7, [200e6, 500e3, 500e3]),
    // The broker sets the rates of these two.
    ("hivemq-disruption", 0.0005, [4000.0, 0.0, 0.0]),
    ("hivemq-threading", 0.0005, [4000.0, 0.0, 0.0]),
];

#[track_caller]
fn plan(name: &str, flags: &[&str]) -> Value {
    let file = format!("{FOLDER}/{name}.yaml");
    let planned = throng().args(["plan", "--json", &file]).args(flags).output().unwrap();
    let complaint = String::from_utf8_lossy(&planned.stderr);
    assert!(planned.status.success() && complaint.is_empty(), "{name}: {complaint}");
    serde_json::from_slice(&planned.stdout).unwrap()
}

#[track_caller]
fn assert_size(name: &str, plan: &Value, published: [f64; 3]) {
    let figures = ["clients", "messagesPerSecond", "deliveriesPerSecond"];
    for (figure, published) in figures.into_iter().zip(published) {
        let planned = plan[figure].as_f64().unwrap();
        assert!((planned - published).abs() <= published * 1e-6, "{name}: {figure} is {planned}");
    }
}

#[test]
fn every_benchmark_plans_at_its_published_size_and_is_documented() {
    let files = fs::read_dir(FOLDER).unwrap().map(|file| file.unwrap().file_name());
    let mut names: Vec<String> =
        files.filter_map(|file| Some(file.to_str()?.strip_suffix(".yaml")?.into())).collect();
    names.sort();
    assert_eq!(names, BENCHMARKS.map(|(name, ..)| name));
    for (name, _, published) in BENCHMARKS {
        assert_size(name, &plan(name, &[]), published);
        assert!(
            include_str!("../../../docs/benchmarks.md").contains(&format!("/{name}.yaml)")),
            "{name}"
        );
    }
}

#[test]
fn the_published_totals_follow_from_the_plans() {
    let hivemq = plan("hivemq-200-million", &[]);
    let totals =
        ["messages", "deliveries", "workers", "connectionsPerWorker"].map(|name| &hivemq[name]);
    assert_eq!(totals, [600_000_000, 600_000_000, 50, 4_000_000]);

    let azure = plan("azure-fleet", &[]);
    let cells = azure["cells"].as_array().unwrap().iter();
    let totals: Vec<_> =
        cells.map(|cell| [&cell["clients"], &cell["workers"], &cell["messages"]]).collect();
    assert_eq!(totals, [[1000, 1, 27_000_000], [2000, 2, 54_000_000], [4000, 4, 108_000_000]]);
    assert_eq!(plan("azure-sizes", &[])["trials"], 4 * 30);

    // Where the searches end: 600 gateways, and 9.6 million cars that report once a minute.
    for (name, factor, rate) in [
        ("happ-weather", "60", 600e3),
        ("happ-cars", "60", 9.6e6 / 60.0),
        ("happ-cameras", "15", 20.0),
    ] {
        assert_eq!(resource(name)["spec"]["search"]["maxFactor"].to_string(), factor);
        for url in ["mqtt://[::1]", "amqp://[::1]", "xmpp://[::1]", "zmq://[::1]?sub=1"] {
            assert_size(
                name,
                &plan(name, &["--scale", factor, "--target", url]),
                [1200.0, rate, rate],
            );
        }
    }
}

/// The LoadTest or Experiment, which follows any BrokerClusters.
fn resource(name: &str) -> Value {
    let text = fs::read_to_string(format!("{FOLDER}/{name}.yaml")).unwrap();
    serde_saphyr::from_multiple(&text).unwrap().pop().unwrap()
}

/// `scale` keeps each phase's length, and a test has a second.
fn shorten(spec: &mut Value) {
    for phase in spec["phases"].as_array_mut().unwrap() {
        let (action, settings) = phase.as_object_mut().unwrap().iter_mut().next().unwrap();
        match action.as_str() {
            "wait" => *settings = json!("50ms"),
            "publish" => settings["duration"] = json!("1s"),
            _ => (settings["over"], settings["rate"]) = (json!("50ms"), Value::Null),
        }
    }
    for group in spec["groups"].as_array_mut().unwrap() {
        for stream in group["publish"].as_array_mut().into_iter().flatten() {
            if matches!(stream["every"].as_str(), Some("1500ms" | "30s" | "40s")) {
                stream["every"] = json!("250ms");
            }
            if let Some(file) = stream.pointer_mut("/trace/from/file") {
                *file = json!(format!("{FOLDER}/{}", file.as_str().unwrap()));
            }
        }
        if let Some(link) = group["network"].as_object_mut() {
            // Loss towards the broker would need a rule in the machine's packet filter.
            if let Some(loss) = link.remove("loss") {
                link.insert("down".into(), json!({"loss": loss}));
            }
            for (change, tenths) in
                link.get_mut("series").and_then(Value::as_array_mut).into_iter().flatten().zip(7..)
            {
                change["at"] = json!(format!("{tenths}00ms"));
            }
        }
    }
    if let Some(faults) = spec["faults"].as_array_mut() {
        // The others need a cluster.
        faults.retain(|fault| fault["cutLinks"].is_object());
        (faults[0]["at"], faults[0]["cutLinks"]["duration"]) = (json!("300ms"), json!("200ms"));
    }
    // The machine is shared with other tests, so no latency is judged.
    spec["thresholds"] = Value::Null;
}

/// Runs every cell once, against servers of its own, and accounts for every message.
fn run_small(name: &str, scale: f64, pki: &Pki) {
    let (plain, secure) = (Mosquitto::start(), Mosquitto::with(&pki.listener("broker")));
    let [mqtt, mqtts] = [("mqtt", &plain), ("mqtts", &secure)]
        .map(|(scheme, broker)| json!([format!("{scheme}://127.0.0.1:{}", broker.port)]));
    let other = match name {
        "combench-bandwidth" => Some(Server::coap(&[])),
        "happ-protocols" => Some(Server::zeromq()),
        _ => None,
    };
    let mut file = resource(name);
    let spec = &mut file["spec"];
    let is_experiment = spec.get("loadTest").is_some();
    if is_experiment {
        let once = ["brokerCluster", "search", "repeats", "coolDown"];
        spec.as_object_mut().unwrap().retain(|field, _| !once.contains(&field.as_str()));
    }
    match (spec.pointer_mut("/sweep/target"), &other) {
        (Some(targets), Some(other)) => *targets = json!([{"urls": [other.url]}, {"urls": mqtt}]),
        (Some(targets), None) => {
            (targets[0]["urls"], targets[1]["urls"]) = (mqtt.clone(), mqtts.clone())
        }
        (None, _) => {}
    }
    let test = if is_experiment { &mut spec["loadTest"] } else { spec };
    shorten(test);
    if name.starts_with("azure") {
        (test["target"]["urls"], test["target"]["tls"]) =
            (mqtts, json!({"ca": pki.source("ca.crt")}));
    } else {
        test["target"] = json!({"urls": other.as_ref().map_or(mqtt, |other| json!([other.url]))});
    }
    let mut command = throng();
    for hub in
        ["CONNECTION_STRING", "4_PARTITIONS", "8_PARTITIONS", "16_PARTITIONS", "32_PARTITIONS"]
    {
        command.env(
            format!("IOTHUB_{hub}"),
            "HostName=hub.test;SharedAccessKeyName=p;SharedAccessKey=a2V5",
        );
    }
    let outcome =
        Run::start_with(command, file.to_string(), &["--scale", &scale.to_string()]).finish();
    assert_eq!(outcome.status, Some(0), "{name}: {}{}", outcome.stderr, outcome.stdout);
    let trials =
        outcome.result["trials"].as_array().cloned().unwrap_or(vec![outcome.result.clone()]);
    for trial in trials {
        let count = |figure: &str| trial["summary"].pointer(figure).and_then(Value::as_u64);
        assert_eq!(count("/connections/established"), count("/connections/planned"), "{name}");
        if name.starts_with("azure") {
            assert!(count("/messages/acked") > Some(0), "{name}");
            assert_eq!(count("/messages/acked"), count("/messages/sent"), "{name}");
        } else if !name.starts_with("emq-connect") {
            assert!(count("/messages/received") > Some(0), "{name}");
            // A CoAP observer on a narrow link is owed only the latest state.
            assert!(count("/messages/lost") == Some(0) || name == "combench-bandwidth", "{name}");
        }
    }
}

#[test]
fn every_benchmark_runs_scaled_down_against_a_real_broker() {
    const AT_ONCE: usize = 4;
    let pki = &Pki::new();
    std::thread::scope(|scope| {
        for lane in 0..AT_ONCE {
            let own = BENCHMARKS.into_iter().skip(lane).step_by(AT_ONCE);
            scope.spawn(move || own.for_each(|(name, scale, _)| run_small(name, scale, pki)));
        }
    });
}

/// Its time limit ends the search, so the rate is only a lower bound and must be called one.
#[test]
fn the_comparison_of_protocols_reports_what_held() {
    let mut script =
        Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/compare-protocols"));
    script.args(["--only", "mqtt", "--step", "1", "--limit", "14", "--scale", "0.001"]);
    let output = script.env("THRONG_BIN", throng().get_program()).output().unwrap();
    let table = String::from_utf8_lossy(&output.stdout);
    let row = table.lines().nth(2).unwrap_or_else(|| panic!("{output:?}"));
    assert!(row.starts_with("| 1 | MQTT (Mosquitto) | at least "), "{output:?}");
    assert!(row.contains("| none | the time limit |") && row.ends_with("| 2 | 134,000 |"), "{row}");
}
