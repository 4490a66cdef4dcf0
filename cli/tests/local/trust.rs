//! A result says when its own figures cannot be trusted, and a broker cannot hurt the generator.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};
use throng_loadgen::{Coordinator, RunSetup, TOKEN_VARIABLE, Token, WorkerLocation};
use throng_model::{Inputs, RunTimeouts, Scenario, Target, decode};

use crate::support::{
    Mosquitto, Process, Run, freeze, listen, manifest, pairs, phases, proxy, run, target, throng,
};

/// Runs a test on two workers whose clocks libfaketime shifts by so many seconds.
fn run_with_clocks(spec: &Value, shifts: [&str; 2]) -> Value {
    let token = Token::generate().unwrap();
    let mut workers = shifts.map(|shift| {
        let mut command = Command::new("faketime");
        command.args(["-m", "--exclude-monotonic", "-f", shift, env!("CARGO_BIN_EXE_throng")]);
        command
            .args(["worker", "--listen", "127.0.0.1:0", "--supervised"])
            .env(TOKEN_VARIABLE, token.reveal());
        let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        Process(started.expect(
            "faketime is missing: run `apt-get install faketime` or `brew install libfaketime`",
        ))
    });
    let locations = workers.each_mut().map(|worker| {
        let address =
            BufReader::new(worker.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        WorkerLocation::At(address.parse().unwrap())
    });
    let scenario =
        Scenario::new(decode(spec.clone(), "spec").unwrap(), &Inputs::default()).unwrap();
    let Target::Urls(endpoints) = scenario.target.clone() else { panic!("the target has no URLs") };
    let pacing =
        RunTimeouts { lead: 500_000, start_timeout: 30_000_000, silence_limit: 30_000_000 };
    let setup = RunSetup {
        name: "test".into(),
        scenario,
        inputs: Inputs::default(),
        endpoints,
        workers: 2,
        token,
        pacing,
    };
    let result = tokio::runtime::Runtime::new().unwrap().block_on(async {
        let mut run = Coordinator::new(setup, throng_loadgen::new_run().unwrap()).unwrap();
        while run.result().is_none() {
            run.round(&locations).await;
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        json!(run.result())
    });
    // faketime cleans up after itself only if it outlives its child.
    workers.iter_mut().for_each(|worker| _ = worker.0.wait());
    result
}

#[test]
fn a_clock_that_is_5_seconds_off_gives_the_same_latency() {
    let broker = Mosquitto::start();
    let spec = pairs(proxy(broker.port, Duration::from_millis(50), |_| 1), 2);
    let [level, skewed] = [["+0", "+0"], ["+0", "+5"]].map(|shifts| run_with_clocks(&spec, shifts));
    let figure = |result: &Value, path: &str| result.pointer(path).unwrap().as_f64().unwrap();
    let bound = figure(&skewed, "/clocks/errorBoundMs");
    assert!((figure(&skewed, "/workers/1/clock/offsetMs") - 5000.0).abs() <= bound);
    assert_eq!(
        (&skewed["verdict"], &skewed["clocks"]["negativeSamples"]),
        (&json!("Passed"), &json!(0))
    );
    // Each worker receives from the other, so an error would raise one's latency and lower the other's.
    for worker in [0, 1] {
        let [level, skewed] = [&level, &skewed].map(|result| {
            figure(result, &format!("/workers/{worker}/summary/latency/endToEnd/minMs"))
        });
        println!(
            "worker {worker}: {level} ms with level clocks, {skewed} ms with skewed ones, bound {bound} ms"
        );
        assert!((level - skewed).abs() <= bound + 1.0 && bound < 50.0);
    }
}

#[test]
fn a_generator_that_cannot_keep_up_is_inconclusive() {
    let broker = Mosquitto::start();
    let outcome = run(&json!({
        "target": target(&[broker.port]),
        // Each message takes far longer to make than the microsecond that it has.
        "groups": [{"name": "g", "count": 1, "publish": [{"topic": "t", "every": "1us", "payload": {"template": "{i}".repeat(300)}}]}],
        "phases": phases(json!({"duration": "4s", "drain": "0s"})),
        "generators": {"replicas": 1},
    }));
    outcome.assert_verdict("Inconclusive", 4);
    outcome.assert_reason("worker 0 had no CPU to spare");
    outcome.assert_reason("raise generators.replicas");
    let usage = &outcome.result["workers"][0]["usage"];
    assert!(
        usage["cpuSeconds"].as_f64().unwrap() > 0.5
            && usage["loopLag"]["count"].as_u64().unwrap() > 100
    );
    assert!(
        usage["points"]
            .as_array()
            .unwrap()
            .iter()
            .any(|point| point["busyShare"].as_f64().unwrap() > 0.9)
    );
}

/// Freezes the broker or a worker for a while, in a run whose threshold that breaks.
fn with_a_freeze(of_worker: bool, millis: u64) -> crate::support::Outcome {
    let broker = Mosquitto::with("max_inflight_messages 1");
    let mut spec = pairs(broker.port, 5);
    spec["thresholds"] = json!(["latency.endToEnd.p99 < 500ms"]);
    let running = Run::start(&spec);
    running.wait_until_it_shows("sent");
    let frozen = if of_worker { running.children("worker")[0] } else { broker.pid() };
    freeze(frozen, Duration::from_millis(millis));
    running.finish()
}

#[test]
fn back_pressure_counts_against_the_broker() {
    let outcome = with_a_freeze(false, 3000);
    outcome.assert_verdict("Failed", 1);
    outcome.assert_reason("The broker held back");
    assert!(outcome.figure("messages.heldBack") >= 250.0);
}

#[test]
fn a_threshold_missed_through_the_generators_own_stall_is_inconclusive() {
    let outcome = with_a_freeze(true, 1200);
    outcome.assert_verdict("Inconclusive", 4);
    outcome.assert_reason("The generator's own delay");
}

#[test]
fn a_threshold_can_end_a_run_early() {
    let broker = Mosquitto::start();
    let mut spec = pairs(proxy(broker.port, Duration::ZERO, |nth| usize::from(nth != 50)), 100);
    (spec["abortUnless"], spec["phases"][1]["publish"]["drain"]) =
        (json!(["messages.lost == 0"]), json!("1s"));
    let outcome = run(&spec);
    outcome.assert_verdict("Failed", 1);
    outcome
        .assert_reason("`messages.lost == 0` was missed: measured 1, so the run was ended early");
    assert!(outcome.figure("messages.sent") < 5000.0 && outcome.figure("messages.lost") == 1.0);
}

#[test]
fn the_share_within_a_deadline_counts_lost_messages_against_it() {
    let broker = Mosquitto::start();
    let mut spec =
        pairs(proxy(broker.port, Duration::from_millis(50), |nth| usize::from(nth % 50 != 0)), 1);
    spec["phases"][1]["publish"]["drain"] = json!("1s");
    spec["thresholds"] = json!([
        "groups[receivers].latency.endToEnd.within(1m) >= 99%",
        "latency.ack.within(49ms) > 0%",
        "groups[senders].latency.endToEnd.p50 < 1m"
    ]);
    let checks = run(&spec).result["thresholds"].clone();
    let outcomes: Vec<Value> = checks
        .as_array()
        .unwrap()
        .iter()
        .map(|check| json!([check["passed"], check["measured"]]))
        .collect();
    assert_eq!(
        json!(outcomes),
        json!([[false, "98 of 100 (98%)"], [false, "0 of 100 (0%)"], [false, null]])
    );
}

#[test]
fn the_raw_log_has_every_message_up_to_its_limit() {
    let broker = Mosquitto::start();
    let log = tempfile::NamedTempFile::new().unwrap();
    let logged = |spec: &Value| {
        let outcome =
            Run::start_with(throng(), manifest(spec), &["--raw-log", log.path().to_str().unwrap()])
                .finish();
        let text = std::fs::read_to_string(&log).unwrap();
        (
            outcome,
            text.lines()
                .map(|row| row.split(',').map(String::from).collect())
                .collect::<Vec<Vec<String>>>(),
        )
    };
    let mut spec = pairs(proxy(broker.port, Duration::ZERO, |nth| 1 + usize::from(nth == 7)), 1);
    let (outcome, rows) = logged(&spec);
    assert_eq!(rows[0].join(","), "time,worker,group,client,event,id,topic,outcome,latencyMs");
    let messages = |event: &str, outcome: &str| {
        let mut messages: Vec<_> = rows
            .iter()
            .filter(|row| row[4] == event && row[7] == outcome)
            .map(|row| &row[5..7])
            .collect();
        messages.sort();
        messages
    };
    assert_eq!((messages("sent", "ok").len(), messages("received", "duplicate").len()), (100, 1));
    assert_eq!(
        [messages("answered", "acked"), messages("received", "ok")],
        [messages("sent", "ok"), messages("sent", "ok")]
    );
    assert_eq!(outcome.result["rawLog"], json!({"rows": 301, "omitted": 0}));

    spec["rawLog"] = json!({"limit": 10});
    let (outcome, rows) = logged(&spec);
    assert_eq!((rows.len(), &outcome.result["rawLog"]), (31, &json!({"rows": 30, "omitted": 270})));
    outcome.assert_reason("The raw log leaves out 270 rows");
}

#[test]
fn malformed_and_oversized_packets_cost_only_their_connection() {
    const ACCEPTED: &[u8] = &[0x20, 3, 0, 0, 0];
    let endless = |opening: &[u8]| [ACCEPTED, opening, &vec![b'a'; 300_000]].concat();
    let replies = [
        [ACCEPTED, &[0x36, 5, 0, 1, b't', 0, 0]].concat(),
        [ACCEPTED, &[0x40, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF]].concat(),
        // An acknowledgement, and a message's properties, that claim 256 MiB.
        endless(&[0x40, 0xFF, 0xFF, 0xFF, 0x7F]),
        endless(&[0x30, 0xFF, 0xFF, 0xFF, 0x7F, 0, 1, b't', 0xF0, 0xFF, 0xFF, 0x7F]),
        // Sound, though large and not ours: 64 MiB that must pass through without being kept.
        [ACCEPTED, &[0x30, 0x84, 0x80, 0x80, 0x20, 0, 1, b't', 0], &vec![0; 64 << 20]].concat(),
        ACCEPTED.to_vec(),
    ];
    let (listener, port) = listen();
    thread::spawn(move || {
        for (reply, mut client) in replies.into_iter().zip(listener.incoming().flatten()) {
            thread::spawn(move || {
                client.write_all(&reply).and_then(|()| client.read_to_end(&mut Vec::new()))
            });
        }
    });
    let outcome = run(
        &json!({"target": target(&[port]), "groups": [{"name": "g", "count": 6}], "phases": [{"connect": {}}, {"wait": "3s"}]}),
    );
    outcome.assert_counts("connections", json!({"established": 6, "dropped": 4}));
    outcome.assert_counts("messages", json!({"foreign": 1}));
    outcome.assert_reason("a malformed or unexpected packet (2 at");
    outcome.assert_reason("an oversized header (2 at");
    let peak = &outcome.result["workers"][0]["usage"]["peakMemoryBytes"];
    assert!(
        peak.as_u64().is_some_and(|bytes| bytes < 64 << 20) || !cfg!(target_os = "linux"),
        "{peak}"
    );
}

#[test]
fn endpoints_that_are_not_one_cluster_are_found_out_before_any_load() {
    let [first, apart] = [Mosquitto::start(), Mosquitto::start()];
    let bridged = Mosquitto::with(&format!(
        "connection link\naddress 127.0.0.1:{}\ntopic # both 1",
        first.port
    ));
    let on = |other: &Mosquitto| {
        let mut spec = pairs(0, 1);
        spec["target"] = target(&[first.port, other.port]);
        spec["target"]["checkCluster"] = json!(true);
        run(&spec)
    };
    on(&bridged).assert_exact(100, 100);
    let outcome = on(&apart);
    outcome.assert_verdict("Error", 3);
    outcome.assert_reason(
        "The broker's endpoints are not one cluster: a message published on 127.0.0.1:",
    );
    outcome.assert_counts("connections", json!({"established": 0}));
}

#[test]
#[cfg(target_os = "linux")]
fn the_embedded_brokers_use_is_read_and_an_outside_ones_is_said_to_be_unknown() {
    let mut spec = pairs(0, 2);
    (spec["target"], spec["groups"][1]["count"]) = (json!({"brokerCluster": "any"}), json!(300));
    let outcome = run(&spec);
    let figures =
        ["cpuCores", "peakMemoryBytes", "memoryPerConnectionBytes", "messagesPerUsedCore"];
    assert!(figures.iter().all(|name| outcome.figure(&format!("broker.{name}")) > 0.0));
    assert!(outcome.result["broker"]["points"].as_array().unwrap().len() >= 2);

    let broker = Mosquitto::start();
    let outside = run(&pairs(broker.port, 1)).result;
    assert!(
        outside["summary"].get("broker").is_none() && outside["broker"]["unavailable"].is_string()
    );
}
