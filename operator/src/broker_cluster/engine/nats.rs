//! NATS with JetStream, which its MQTT listener needs.

use throng_model::Problems;

use super::node::{image, quoted_credential, scripted};
use super::{CONFIG, Engine, Limits, Node, Port, Readiness, Release, TLS, refuse_ports, release};
use crate::Settings;
use crate::broker_cluster::{Broker, EngineImages};

/// The variant with a shell.
const IMAGE: &str = "nats:2.11.9-alpine";
const ROUTE_PORT: u16 = 6222;
const MONITOR_PORT: u16 = 8222;

pub(super) struct Nats;

impl Engine for Nats {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        refuse_ports("NATS", broker, problems);
    }

    fn limits(&self, broker: &Broker, images: &EngineImages) -> Limits {
        let Some(release) = release(broker, images, "nats", IMAGE) else {
            return Limits::default();
        };
        let lack = release.lack("NATS");
        Limits {
            version_5: Some(lack.clone()),
            qos: (release < Release(2, 10)).then(|| (1, lack.clone())),
            shares: Some(lack),
            retained: None,
        }
    }

    fn cannot_resize(&self, from: u16, to: u16) -> Option<&'static str> {
        if to < from {
            return Some("JetStream would go on counting the missing nodes towards its majority");
        }
        (from == 1 && to > 1).then_some("a lone JetStream cannot become part of a cluster")
    }

    fn other_ports(&self, _: &Broker) -> Vec<Port> {
        vec![
            Port::internal("nats", 4222),
            Port::internal("cluster", ROUTE_PORT),
            Port::internal("monitor", MONITOR_PORT),
        ]
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        // NATS parses a variable's value as configuration, so each is quoted.
        let mut script = format!(
            r#"export NODE_NAME="\"$THRONG_POD\""
export ROUTES="[$(sed 's|.*|"nats://&:{ROUTE_PORT}"|' {CONFIG}/peers)]"
"#
        );
        if broker.credentials.is_some() {
            let [username, password] = ["username", "password"].map(quoted_credential);
            script += &format!("export USERNAME={username} PASSWORD={password}\n");
        }
        script += &format!("exec nats-server --config {CONFIG}/nats.conf");
        Node {
            container: scripted(image(broker, settings, "nats", IMAGE), "/bin/sh", &script, &[]),
            user: Some(1000),
            files: [("nats.conf".into(), config(broker))].into(),
            data_folder: Some("/data"),
            // The MQTT port opens before JetStream has a leader.
            readiness: Readiness::Http(MONITOR_PORT, "/healthz".into()),
            ..Node::default()
        }
    }
}

/// Stock settings stop at 65,536 connections and 1 MiB.
fn config(broker: &Broker) -> String {
    let tls = match broker.tls {
        Some(_) => format!(
            "  tls {{ cert_file: \"{TLS}/tls.crt\", key_file: \"{TLS}/tls.key\", timeout: 30 }}\n"
        ),
        None => String::new(),
    };
    let port = broker.first_port();
    let mut config = format!(
        "\
server_name: $NODE_NAME
http_port: {MONITOR_PORT}
max_connections: 10000000
max_payload: 8MB
jetstream {{ store_dir: \"/data\" }}
mqtt {{
  port: {port}
{tls}}}
"
    );
    if broker.replicas > 1 {
        config += &format!("cluster {{\n  name: throng\n  port: {ROUTE_PORT}\n");
        config += "  routes: $ROUTES\n}\n";
    }
    if broker.credentials.is_some() {
        config += "authorization {\n  user: $USERNAME\n  password: $PASSWORD\n  timeout: 30\n}\n";
    }
    format!("{config}{}\n", broker.own_config())
}
