//! Every message is accounted for, on each engine and kind of target.

use serde_json::{Value, json};

use crate::support::{Namespace, alone, assert_whole, broker_cluster, load_test, text};

fn publishers(name: &str, count: u32, topic: &str, qos: u8, every: &str) -> Value {
    json!({"name": name, "count": count, "publish": [{"topic": topic, "qos": qos, "every": every}]})
}

fn subscribers(name: &str, count: u32, topic: &str, qos: u8) -> Value {
    json!({"name": name, "count": count, "subscribe": [{"topic": topic, "qos": qos}]})
}

#[test]
fn fifteen_thousand_connections_lose_nothing_and_mosquitto_agrees() {
    let _turn = alone();
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let spec = json!({
        "target": {"brokerCluster": "broker"},
        "groups": [
            publishers("senders", 5000, "direct/{i}", 1, "5s"),
            subscribers("receivers", 5000, "direct/{i}", 1),
            publishers("announcers", 10, "news/{i}", 1, "5s"),
            subscribers("listeners", 3000, "news/{i % 10}", 1),
            publishers("meters", 1985, "meter/{i}/power", 1, "5s"),
            subscribers("collectors", 5, "meter/+/power", 1),
        ],
        "phases": [
            {"connect": {"over": "10s", "timeout": "60s"}},
            {"publish": {"duration": "10s", "drain": "60s"}},
            // Mosquitto brings its counters up to date once a second.
            {"wait": "3s"},
            {"disconnect": {"over": "2s"}},
        ],
        "generators": {"connectionsPerPod": 5000},
    });
    namespace.apply(&load_test("fleet", spec));

    let status = namespace.await_verdict("fleet");
    // Two messages each: 10,000 + 20 + 3,970 sent, and 10,000 + 6,000 + 19,850 delivered.
    assert_whole(&status, 13_990, 13_990, 35_850);
    assert_eq!(
        status["summary"]["connections"],
        json!({"planned": 15_000, "established": 15_000, "peak": 15_000, "failed": 0, "dropped": 0, "reconnected": 0})
    );
    let result = namespace.result(&status);
    let each = |list: &str, figure: &str| -> Vec<Value> {
        let entries = result[list].as_array().unwrap().iter();
        entries.map(|entry| entry.pointer(figure).unwrap().clone()).collect()
    };
    assert_eq!(each("workers", "/summary/connections/established"), [5000; 3]);
    assert_eq!(each("groups", "/summary/messages/received"), [0, 10_000, 0, 6000, 0, 19_850]);

    // One read only: its own messages count as sent, but the retained values are from before it.
    let read = "exec broker-0 -- mosquitto_sub -v -C 4 -W 30 \
                -t $SYS/broker/publish/messages/+ -t $SYS/broker/clients/maximum";
    let counters = namespace.kubectl(&read.split_whitespace().collect::<Vec<_>>());
    let mut counters: Vec<&str> = counters.lines().collect();
    counters.sort_unstable();
    assert_eq!(
        counters,
        [
            "$SYS/broker/clients/maximum 15000",
            "$SYS/broker/publish/messages/dropped 0",
            "$SYS/broker/publish/messages/received 13990",
            "$SYS/broker/publish/messages/sent 35850",
        ]
    );
}

/// Each QoS, in both versions of MQTT: 6 × 10 publishers send 4 messages each, to 2 subscribers.
fn run_every_qos(namespace: &Namespace, target: Value) -> Value {
    let mut groups = Vec::new();
    for (version, label) in [("3.1.1", "old"), ("5", "new")] {
        for qos in 0..=2 {
            let name = format!("{label}{qos}");
            for mut group in [
                publishers(&format!("{name}-out"), 10, &format!("{name}/{{i}}"), qos, "500ms"),
                subscribers(&format!("{name}-in"), 2, &format!("{name}/#"), qos),
            ] {
                group["mqtt"] = json!({"version": version});
                groups.push(group);
            }
        }
    }
    let spec = json!({
        "target": target,
        "groups": groups,
        "phases": [{"connect": {}}, {"publish": {"duration": "2s", "drain": "30s"}}],
        "generators": {"replicas": 2},
    });
    namespace.apply(&load_test("mixed", spec));
    namespace.await_verdict("mixed")
}

#[test]
fn the_embedded_engine_delivers_every_qos() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("embedded"));
    assert_whole(&run_every_qos(&namespace, json!({"brokerCluster": "broker"})), 240, 160, 480);
}

#[test]
fn a_url_reaches_mosquitto_through_its_service() {
    let namespace = Namespace::new();
    namespace.apply(&broker_cluster("mosquitto"));
    let broker =
        namespace.await_status("brokercluster/broker", |status| status["phase"] == "Ready");
    let status = run_every_qos(&namespace, json!({"urls": [broker["url"]]}));
    assert_whole(&status, 240, 160, 480);
    let service = namespace.get("service/broker");
    let address = format!("{}:1883", text(&service["spec"]["clusterIP"]));
    assert_eq!(namespace.result(&status)["endpoints"], json!({address: 72}));
}
