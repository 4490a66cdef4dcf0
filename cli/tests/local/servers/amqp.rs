//! AMQP 0-9-1 against RabbitMQ.

use serde_json::json;

use super::conformance::{conforms, pairs};
use crate::support::{Run, Server, run};

#[test]
fn amqp_conforms_and_has_its_own_features() {
    let server = Server::rabbitmq();
    routes_from_mqtt_and_amqp_over_tls(&server);
    prefetch_paces_a_slow_consumer_and_heartbeats_keep_a_silent_one(&server);
    names_what_is_missing(&server);
    waits_while_it_is_blocked(&server);
    conforms(server, "pika");
}

fn routes_from_mqtt_and_amqp_over_tls(server: &Server) {
    let sent = |topic: &str| json!({"topic": topic, "qos": 1, "every": "100ms"});
    let mut tagged = sent("plant/{i}/door");
    (tagged["userProperties"], tagged["messageExpiry"]) = (json!({"site": "a"}), json!("60s"));
    let groups = json!([
        {"name": "devices", "count": 4, "protocol": "mqtt", "mqtt": {"version": "3.1.1"}, "publish": [sent("plant/{i}/heat")]},
        {"name": "doors", "count": 2, "publish": [tagged, {"topic": "plant", "every": "100ms"}]},
        {"name": "heat", "count": 2, "subscribe": [{"topic": "plant/+/heat", "qos": 1}]},
        {"name": "all", "count": 1, "subscribe": [{"topic": "plant/#"}, {"topic": "plant/0/door", "qos": 1}]},
        {"name": "pool", "count": 3, "subscribe": [{"topic": "$share/pool/plant/+/+", "qos": 1}]},
        {"name": "teams", "count": 4, "subscribe": [{"topic": "$share/team{i % 2}/plant/+/door", "qos": 1}]},
    ]);
    let mut spec = server.spec(groups, json!({"duration": "1s", "drain": "30s"}));
    let urls = [
        format!("amqps://127.0.0.1:{}", server.ports[1]),
        format!("mqtt://127.0.0.1:{}", server.ports[2]),
    ];
    spec["target"] = json!({"urls": urls, "tls": {"ca": server.pki.source("ca.crt")}});
    let outcome = run(&spec);
    outcome.assert_counts("messages", json!({"sent": 80, "acked": 60, "expected": 260, "received": 260, "duplicated": 0, "foreign": 0}));
    outcome.assert_verdict("Passed", 0);
    assert_eq!(outcome.result["endpoints"][format!("127.0.0.1:{}", server.ports[2])], 4);
}

fn prefetch_paces_a_slow_consumer_and_heartbeats_keep_a_silent_one(server: &Server) {
    let groups = json!([
        {"name": "sender", "count": 1, "publish": [{"topic": "a", "qos": 1, "window": 10, "count": 10}]},
        {"name": "slow", "count": 1, "amqp": {"prefetch": 2, "ackDelay": "900ms"}, "subscribe": [{"topic": "a", "qos": 1}]},
        {"name": "silent", "count": 1, "amqp": {"heartbeat": "1s"}},
    ]);
    let outcome = run(&server.spec(groups, json!({"drain": "30s"})));
    outcome.assert_exact(10, 10);
    assert!(outcome.figure("latency.endToEnd.maxMs") > 3500.0);
}

fn names_what_is_missing(server: &Server) {
    for (resource, cause) in
        [("/other", "no such virtual host"), ("?exchange=other", "was not found (404)")]
    {
        let mut spec = server.spec(pairs(1, json!({"topic": "pair/{i}"})), json!({}));
        spec["target"]["urls"][0] = json!(server.url.clone() + resource);
        run(&spec).assert_reason(cause);
    }
}

fn waits_while_it_is_blocked(server: &Server) {
    server.rabbitmqctl(&["set_vm_memory_high_watermark", "0"]);
    let mut groups = pairs(2, json!({"topic": "pair/{i}", "qos": 1, "every": "100ms"}));
    groups[0]["amqp"] = json!({"ackTimeout": "1s"});
    let running = Run::start(&server.spec(groups, json!({"duration": "1s", "drain": "60s"})));
    running.wait_until_it_shows("Draining");
    server.rabbitmqctl(&["set_vm_memory_high_watermark", "0.4"]);
    let outcome = running.finish();
    outcome.assert_exact(20, 20);
    outcome.assert_reason("blocked a publishing connection 2 times");
    assert!(outcome.figure("messages.heldBack") > 0.0);
}
