//! What every protocol must do, from the same specs. Only the target differs.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Process, Run, Server, manifest, run, signal, throng};

/// `module` is the independent client, in Python.
pub(super) fn conforms(mut server: Server, module: &str) {
    delivers_exactly(&server);
    follows_the_phases(&server);
    crosses_a_shaped_link(&server);
    is_understood_by(&server, module);
    names_a_server_that_is_down(&server);
    names_a_refused_login(&server);
    recovers_from_a_restart(&mut server);
}

pub(super) fn pairs(count: u64, publish: Value) -> Value {
    json!([
        {"name": "senders", "count": count, "publish": [publish]},
        {"name": "receivers", "count": count, "subscribe": [{"topic": "pair/{i}"}]},
    ])
}

fn delivers_exactly(server: &Server) {
    // Twelve pairs include `pair/1` and `pair/10`. CoAP would skip a large one that the next overtakes.
    let sizes = [("small", 36, "500ms"), ("medium", 2 << 10, "1s"), ("large", 200 << 10, "2s")];
    let mut groups =
        pairs(12, json!({"topic": "pair/{i}", "every": "500ms", "payload": {"size": 36}}));
    let hubs = sizes.map(|(name, size, every)| {
        json!({"name": name, "count": 1, "publish": [{"topic": format!("fan/{name}"), "every": every, "payload": {"size": size}}]})
    });
    let subscribe = sizes.map(|(name, ..)| json!({"topic": format!("fan/{name}")}));
    let fans = json!({"name": "fans", "count": 3, "subscribe": subscribe});
    groups.as_array_mut().unwrap().extend(hubs.into_iter().chain([fans]));
    let outcome = run(&server.spec(groups, json!({"duration": "2s", "drain": "30s"})));
    outcome.assert_counts("messages", json!({
        "planned": 55, "sent": 55, "expected": 69, "received": 69, "lost": 0, "duplicated": 0, "outOfOrder": 0, "foreign": 0,
    }));
    outcome.assert_counts("connections", json!({"established": 30, "dropped": 0}));
    outcome.assert_verdict("Passed", 0);
    assert_eq!(outcome.figure("latency.endToEnd.count"), 69.0);
    assert!(
        outcome.result["workers"]
            .as_array()
            .unwrap()
            .iter()
            .all(|worker| worker["summary"]["messages"]["received"] != 0)
    );
}

/// Each client both sends and hears, which takes ZeroMQ two sockets.
fn crosses_a_shaped_link(server: &Server) {
    let groups = json!([{
        "name": "far", "count": 3, "network": {"delay": "25ms", "bandwidth": "1Mbit"},
        "publish": [{"topic": "far/{i}", "every": "250ms"}], "subscribe": [{"topic": "far/{i}"}],
    }]);
    let outcome = run(&server.spec(groups, json!({"duration": "500ms", "drain": "30s"})));
    outcome.assert_counts("messages", json!({"sent": 6, "received": 6, "lost": 0}));
    assert!(outcome.figure("latency.endToEnd.minMs") >= 50.0);
}

/// Reactions take a client that both subscribes and publishes.
fn follows_the_phases(server: &Server) {
    let groups = json!([
        {"name": "askers", "count": 2, "subscribe": [{"topic": "answer/{i}"}], "publish": [{"topic": "ask/{i}", "every": "300ms"}]},
        {"name": "lamps", "count": 2, "subscribe": [{"topic": "ask/{i}"}], "publish": [{"topic": "answer/{i}", "reactTo": {"topic": "ask/{i}"}}]},
    ]);
    let mut spec = server.spec(groups, Value::Null);
    let (publish, lamps) =
        (json!({"publish": {"duration": "300ms", "drain": "30s"}}), json!({"groups": ["lamps"]}));
    spec["phases"] = json!([{"connect": {}}, publish, {"unsubscribe": lamps}, publish, {"subscribe": lamps}, publish]);
    let outcome = run(&spec);
    outcome.assert_counts(
        "messages",
        json!({"sent": 10, "expected": 8, "received": 8, "lost": 0, "foreign": 0}),
    );
    outcome.assert_verdict("Passed", 0);
    assert_eq!(outcome.figure("latency.roundTrip.count"), 4.0);
}

/// The peer sends each message back on another topic. Its stamp then shows it as misrouted.
fn is_understood_by(server: &Server, module: &str) {
    let mut command = Server::python(module);
    command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/local/servers/peer.py"));
    command.args([
        server.url.split(':').next().unwrap(),
        &server.ports[0].to_string(),
        &server.ports[1].to_string(),
    ]);
    let mut peer = Process(
        command.args(server.login().into_iter().flatten()).stdout(Stdio::piped()).spawn().unwrap(),
    );
    let mut printed = BufReader::new(peer.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(printed.next().as_deref(), Some("ready"));
    let groups = json!([
        {"name": "sender", "count": 1, "publish": [{"topic": "out/0", "every": "700ms", "payload": {"size": 3000}}]},
        {"name": "receiver", "count": 1, "subscribe": [{"topic": "out/0"}, {"topic": "echo/0"}]},
    ]);
    let mut spec = server.spec(groups, json!({"duration": "1400ms"}));
    spec["phases"][2] = json!({"wait": "1500ms"});
    let log = server.pki.path("raw.csv");
    let outcome = Run::start_with(throng(), manifest(&spec), &["--raw-log", &log]).finish();
    drop(peer);
    assert_eq!(printed.collect::<Vec<_>>(), ["3000", "3000"]);
    outcome.assert_counts("messages", json!({"received": 2, "duplicated": 0, "misrouted": 2}));
    assert_eq!(server.pki.read("raw.csv").matches(",echo/0,").count(), 2);
}

/// Subscribers that come after `publish` get its last values, and again when they come back.
pub(super) fn keeps_last_values(server: &Server, publish: Value) {
    let mut spec = server.spec(pairs(3, publish), Value::Null);
    let [senders, receivers] =
        ["senders", "receivers"].map(|group| json!({"groups": [group], "over": "0s"}));
    spec["phases"] = json!([
        {"connect": senders}, {"publish": {"duration": "200ms", "drain": "30s"}},
        {"connect": receivers}, {"disconnect": receivers}, {"connect": receivers},
    ]);
    let outcome = run(&spec);
    outcome
        .assert_counts("messages", json!({"acked": 6, "retained": 6, "received": 0, "foreign": 0}));
    outcome.assert_verdict("Passed", 0);
}

fn names_a_server_that_is_down(server: &Server) {
    let mut spec = server.spec(pairs(2, json!({"topic": "pair/{i}"})), json!({}));
    spec["target"]["urls"][0] = json!(server.url_when_down());
    let outcome = run(&spec);
    outcome.assert_verdict("Error", 3);
    outcome.assert_reason("connection refused");
}

pub(super) fn names_a_refused_login(server: &Server) {
    let Some([username, _]) = server.login() else { return };
    let mut groups = pairs(2, json!({"topic": "pair/{i}"}));
    groups[1]["credentials"] =
        json!({"username": username, "password": server.pki.write("wrong", "hunter2")});
    let outcome = run(&server.spec(groups, json!({"duration": "1s"})));
    outcome.assert_counts("connections", json!({"established": 2, "failed": 2}));
    outcome.assert_verdict("Failed", 1);
    outcome.assert_reason("login refused: bad user name or password");
    assert!(!format!("{}{}{}", outcome.result, outcome.stdout, outcome.stderr).contains("hunter2"));
}

/// How long a server takes to come back is unknown, so the run is ended once it has.
pub(super) fn recovers_from_a_restart(server: &mut Server) {
    let mut groups = pairs(4, json!({"topic": "pair/{i}", "every": "200ms"}));
    for group in groups.as_array_mut().unwrap() {
        (group["reconnect"], group["coap"]) =
            (json!({"after": "100ms", "upTo": "200ms"}), json!({"keepAlive": "300ms"}));
    }
    let running = Run::start(&server.spec(groups, json!({"duration": "110s"})));
    running.wait_until_it_counts("received", 1);
    server.restart(Duration::from_secs(1));
    running.wait_until_it_shows("connections 8  dropped");
    // Three seconds' worth, so that the time series has a whole one.
    running.wait_until_it_counts("received", running.progress("received") + 60);
    signal(running.pid(), Signal::INT);
    let outcome = running.finish();
    outcome.assert_verdict("Aborted", 3);
    let figure = |name: &str| outcome.figure(name);
    assert!(
        figure("connections.dropped") >= 8.0
            && figure("connections.reconnected") == figure("connections.dropped")
    );
    assert!(figure("messages.skipped") > 0.0);
    let points = outcome.result["timeSeries"]["points"].as_array().unwrap();
    let is_whole =
        |point: &Value| point["connections"] == 8 && point["received"].as_u64() >= Some(16);
    assert!(points.iter().rev().take(4).any(is_whole), "{points:#?}");
}
