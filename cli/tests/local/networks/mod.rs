//! A group's link is as its `network` says, and no other group's is touched.

#[cfg(target_os = "linux")]
mod as_root;

use serde_json::{Value, json};

use crate::support::pki::Pki;
use crate::support::{Mosquitto, Outcome, Run, Server, phases, run, target};

fn sender(name: &str, count: u64, publish: Value, network: Value) -> Value {
    let mut group = json!({"name": name, "count": count, "publish": [publish], "network": network});
    group["publish"][0]["topic"] = json!(format!("{name}/{{i}}"));
    group
}

fn spec(port: u16, groups: Value, duration: &str) -> Value {
    json!({"target": target(&[port]), "groups": groups, "phases": phases(json!({"duration": duration}))})
}

/// A figure of one group, such as "latency/ack/p50Ms".
#[track_caller]
fn figure(outcome: &Outcome, group: usize, path: &str) -> f64 {
    let figure = outcome.result.pointer(&format!("/groups/{group}/summary/{path}"));
    figure.and_then(Value::as_f64).unwrap_or_else(|| panic!("group {group} has no {path}"))
}

#[track_caller]
fn assert_within(outcome: &Outcome, group: usize, path: &str, least: f64, most: f64) {
    let found = figure(outcome, group, path);
    println!("group {group}: {path} is {found}");
    assert!((least..=most).contains(&found), "{path} of group {group} is {found}");
}

#[track_caller]
fn assert_at_least(outcome: &Outcome, group: usize, path: &str, least: f64) {
    assert_within(outcome, group, path, least, f64::INFINITY);
}

#[test]
fn delay_applies_in_each_direction_and_along_a_series() {
    let broker = Mosquitto::start();
    let steady = json!({"qos": 1, "every": "50ms"});
    let series = json!({"series": [{"at": "1500ms", "up": {"delay": "300ms"}}]});
    let groups = json!([
        sender("near", 5, steady.clone(), Value::Null),
        sender("far", 5, steady.clone(), json!({"delay": "100ms"})),
        sender("shaky", 5, json!({"qos": 1, "every": "200ms"}), json!({"up": {"delay": "100ms", "jitter": "50ms"}})),
        sender("leaving", 5, steady, series),
        {"name": "screens", "count": 1, "network": {"down": {"delay": "150ms"}}, "subscribe": [{"topic": "far/#", "qos": 1}]},
    ]);
    let outcome = run(&spec(broker.port, groups, "3s"));
    outcome.assert_exact(975, 300);
    // A stall only adds time, and not to every message. So only the quickest has an upper bound.
    assert_within(&outcome, 0, "latency/ack/minMs", 0.0, 50.0);
    assert_within(&outcome, 1, "latency/ack/minMs", 200.0, 250.0);
    // One round trip for TCP, and one for MQTT.
    assert_at_least(&outcome, 1, "latency/connect/minMs", 400.0);
    assert_within(&outcome, 2, "latency/ack/minMs", 50.0, 100.0);
    assert_at_least(&outcome, 2, "latency/ack/p90Ms", 125.0);
    assert_within(&outcome, 3, "latency/ack/minMs", 0.0, 250.0);
    assert_at_least(&outcome, 3, "latency/ack/p90Ms", 300.0);
    assert_within(&outcome, 4, "latency/endToEnd/minMs", 250.0, 300.0);
}

#[test]
fn a_link_of_100_kbit_carries_no_more_in_each_direction() {
    let broker = Mosquitto::start();
    let flood = json!({"every": "40ms", "payload": {"size": 1000}});
    let listener = |name: &str, of: &str, network: Value| json!({"name": name, "count": 1, "network": network, "subscribe": [{"topic": format!("{of}/#")}]});
    let groups = json!([
        sender("thin", 1, flood.clone(), json!({"bandwidth": "100kbit"})),
        sender("wide", 1, flood, Value::Null),
        listener("behind-thin", "thin", Value::Null),
        listener("thin-screen", "wide", json!({"down": {"bandwidth": "100kbit"}})),
        listener("wide-screen", "wide", Value::Null),
    ]);
    let mut spec = spec(broker.port, groups, "");
    spec["phases"][1]["publish"] = json!({"duration": "4500ms", "warmup": "500ms", "drain": "30s"});
    let outcome = run(&spec);
    outcome.assert_counts("messages", json!({"sent": 224, "received": 336, "lost": 0}));
    // At 12,500 bytes a second the last message, due at 4.5 s, is through after 9 s. A link that
    // was 5% faster would have it 4.2 s late.
    assert_at_least(&outcome, 2, "latency/endToEnd/maxMs", 4200.0);
    assert_at_least(&outcome, 3, "latency/endToEnd/maxMs", 4200.0);
    // A thin link takes this long for one message.
    assert_within(&outcome, 4, "latency/endToEnd/minMs", 0.0, 80.0);
    outcome.assert_reason("The links or the broker held back");
}

#[test]
fn large_messages_pass_whole_through_tls_on_a_shaped_link() {
    let pki = Pki::new();
    let [certificate, key] = ["broker.crt", "broker.key"].map(|name| pki.path(name));
    let broker = Mosquitto::with(&format!("certfile {certificate}\nkeyfile {key}"));
    let network = json!({"delay": "30ms", "jitter": "20ms", "bandwidth": "200Mbit"});
    let groups = json!([
        sender("cameras", 1, json!({"qos": 1, "every": "500ms", "payload": {"size": "3MB"}}), network.clone()),
        {"name": "screens", "count": 1, "network": network, "subscribe": [{"topic": "cameras/#", "qos": 1}]},
    ]);
    let mut spec = spec(broker.port, groups, "1s");
    let url = format!("mqtts://127.0.0.1:{}", broker.port);
    spec["target"] = json!({"urls": [url], "tls": {"insecureSkipVerify": true}});
    let outcome = run(&spec);
    outcome.assert_exact(2, 2);
    // Twice 120 ms on the wire, and twice the shortest delay.
    assert!(outcome.figure("latency.endToEnd.minMs") > 260.0);
}

#[test]
fn what_is_on_the_link_arrives_though_its_client_has_gone() {
    let mut far = sender("far", 3, json!({"every": "100ms"}), json!({"up": {"delay": "700ms"}}));
    far["mqtt"] = json!({"will": {"topic": "wills/{i}"}});
    let runs = [(true, 3), (false, 0)].map(|(abrupt, wills)| {
        let broker = Mosquitto::start();
        let groups = json!([far, {"name": "screens", "count": 1, "subscribe": [{"topic": "#"}]}]);
        let mut spec = spec(broker.port, groups, "");
        spec["phases"] = json!([
            {"connect": {}}, {"publish": {"duration": "300ms", "drain": "0s"}},
            {"disconnect": {"groups": ["far"], "abrupt": abrupt}}, {"wait": "1500ms"},
        ]);
        (Run::start(&spec), broker, wills)
    });
    for (running, _broker, wills) in runs {
        running
            .finish()
            .assert_counts("messages", json!({"received": 9, "lost": 0, "wills": wills}));
    }
}

#[test]
fn loss_costs_that_share_of_non_confirmable_coap_messages() {
    let server = Server::coap(&["-N"]);
    // Slow enough for the server's socket to hold what comes while it has no CPU.
    let steady = json!({"every": "300ms"});
    let observer = |of: &str, count: u64| json!({"name": format!("of-{of}"), "count": count, "subscribe": [{"topic": format!("{of}/{{i}}")}]});
    let mut groups = json!([
        sender("lossy", 60, steady.clone(), json!({"loss": "5%"})),
        sender("sound", 10, steady, Value::Null),
        observer("lossy", 60),
        observer("sound", 10),
    ]);
    groups[0]["coap"] = json!({"ackTimeout": "200ms"});
    let outcome = run(&server.spec(groups, json!({"duration": "9s", "drain": "2s"})));
    outcome.assert_counts("messages", json!({"sent": 2100}));
    // 90 of 1,800, give or take four standard deviations.
    assert_within(&outcome, 2, "messages/lost", 53.0, 127.0);
    assert_within(&outcome, 3, "messages/lost", 0.0, 0.0);
    assert!(
        figure(&outcome, 0, "network/droppedDatagrams") >= figure(&outcome, 2, "messages/lost")
    );
}
