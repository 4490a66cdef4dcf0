//! MQTT against a second implementation: NATS, which has only version 3.1.1.

use std::net::TcpStream;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::access::{connect_only, two_clients};
use crate::support::pki::Pki;
use crate::support::{Process, Run, free_port, pairs, run, wait_for};

const MISSING: &str =
    "nats-server is missing: run `apt-get install nats-server` or `brew install nats-server`";

struct Nats {
    /// TCP and WebSocket.
    urls: [String; 2],
    _process: Process,
    files: Pki,
}

impl Nats {
    fn start() -> Self {
        let (files, [own, tcp, websocket]) = (Pki::new(), [(); 3].map(|()| free_port()));
        let user = json!({"user": "ann", "password": "Hunter2", "permissions": {"subscribe": {"deny": "closed.>"}}});
        let config = json!({
            "server_name": "test", "listen": format!("127.0.0.1:{own}"),
            "jetstream": {"store_dir": files.path("")},
            "mqtt": {"listen": format!("127.0.0.1:{tcp}")},
            "websocket": {"listen": format!("127.0.0.1:{websocket}"), "no_tls": true},
            "authorization": {"users": [user], "timeout": 60},
        });
        files.write("nats.conf", format!("{config:#}"));
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
        let mut command = Command::new("nats-server");
        command.env("PATH", path).args(["-c", &files.path("nats.conf")]).stderr(Stdio::null());
        let mut process = Process(command.spawn().expect(MISSING));
        for port in [tcp, websocket] {
            wait_for("NATS", || {
                assert!(process.0.try_wait().unwrap().is_none(), "NATS has ended");
                TcpStream::connect(("127.0.0.1", port)).ok()
            });
        }
        let urls = [format!("mqtt://127.0.0.1:{tcp}"), format!("ws://127.0.0.1:{websocket}/mqtt")];
        Self { urls, _process: process, files }
    }

    /// Has each group of `spec` log in with MQTT 3.1.1.
    fn as_user(&self, mut spec: Value, password: &str) -> Value {
        for group in spec["groups"].as_array_mut().unwrap() {
            group["mqtt"]["version"] = json!("3.1.1");
            group["credentials"] =
                json!({"username": "ann", "password": self.files.write(password, password)});
        }
        spec
    }
}

#[test]
fn messages_and_retained_copies_cross_tcp_and_websocket() {
    let nats = Nats::start();
    let mut spec = nats.as_user(pairs(0, 1), "Hunter2");
    spec["target"] = json!({"urls": nats.urls, "checkCluster": true});
    spec["groups"][0]["publish"][0]["retain"] = json!(true);
    let more = (0..10).map(|nth| json!({"topic": format!("idle/{nth}")}));
    spec["groups"][1]["subscribe"].as_array_mut().unwrap().extend(more);
    let publish = json!({"publish": {"duration": "500ms", "drain": "60s"}});
    spec["phases"] =
        json!([{"connect": {}}, publish, {"unsubscribe": {}}, {"subscribe": {}}, publish]);
    let outcome = run(&spec);
    outcome.assert_exact(100, 100);
    outcome.assert_counts("messages", json!({"retained": 10, "foreign": 0}));
}

#[test]
fn a_persistent_session_gets_what_came_while_it_was_away() {
    let nats = Nats::start();
    let mut spec = nats.as_user(pairs(0, 1), "Hunter2");
    spec["target"] = json!({"urls": nats.urls});
    spec["groups"][1]["mqtt"]["cleanStart"] = json!(false);
    spec["phases"] = json!([
        {"connect": {}},
        {"disconnect": {"groups": ["receivers"]}},
        {"publish": {"duration": "500ms"}},
        {"connect": {"groups": ["receivers"], "drain": "60s"}},
    ]);
    run(&spec).assert_exact(50, 50);
}

#[test]
fn refusals_have_their_true_causes_and_remedies() {
    let nats = Nats::start();
    let plain = connect_only(json!({"urls": nats.urls}), two_clients());
    let checked = connect_only(json!({"urls": nats.urls, "checkCluster": true}), two_clients());
    let checking = Run::start(&checked);

    let version = "unsupported protocol version (0x01); set the group's mqtt.version to \"3.1.1\"";
    run(&plain).assert_turned_away(2, version);
    run(&nats.as_user(plain.clone(), "wrong"))
        .assert_turned_away(2, "check the group's `credentials`");
    let mut spec = nats.as_user(plain, "Hunter2");
    spec["groups"][0]["subscribe"] = json!([{"topic": "open/{i}"}, {"topic": "closed/{i}"}]);
    let outcome = run(&spec);
    outcome.assert_turned_away(2, "(0x80) for `closed/{i}`; check that the broker takes");
    outcome.assert_keeps("check the target's address");

    let outcome = checking.finish();
    outcome.assert_verdict("Error", 3);
    assert_eq!(outcome.result["findings"][0]["code"], "NoConnection");
    outcome.assert_reason("set the group's mqtt.version to \"3.1.1\"");
}
