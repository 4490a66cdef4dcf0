//! Eclipse Mosquitto, in the layout of its official image.

use throng_model::Problems;

use super::node::{image, scripted};
use super::{CONFIG, CREDENTIALS, Engine, Lack, Limits, Node, TLS, refuse_replicas};
use crate::Settings;
use crate::broker_cluster::{Broker, EngineImages};

const IMAGE: &str = "eclipse-mosquitto:2.0.22";

/// Stock settings hold 20 messages in flight, drop past 1,000 queued, and leave Nagle on. With a
/// queue limit of 0, for none, 2.0.11 disconnects every client whose publish it refuses.
const DEFAULTS: &str = "\
set_tcp_nodelay true
max_inflight_messages 0
max_queued_messages 1000000000
sys_interval 1
connection_messages false
";

pub(super) struct Mosquitto;

impl Engine for Mosquitto {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        refuse_replicas("Mosquitto", broker, problems);
        if broker.tls.is_some() && broker.ports.iter().any(|&port| has_listener(broker, port)) {
            let message = "its listener would replace the one that has spec.tls; remove that line";
            problems.add("spec.config", message);
        }
    }

    fn limits(&self, broker: &Broker, _: &EngineImages) -> Limits {
        let last = |option: &str| {
            broker.own_config().lines().rev().find_map(|line| {
                let mut words = line.split_whitespace();
                (words.next() == Some(option)).then(|| words.next())?
            })
        };
        if last("include_dir").is_some() {
            return Limits::default();
        }
        Limits {
            // It is a listener's, and may be that of one which the test does not use.
            qos: Lack::above_qos("max_qos", last("max_qos").filter(|_| last("listener").is_none())),
            retained: Lack::if_false("retain_available", last("retain_available")),
            ..Limits::default()
        }
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let mut script = String::new();
        if broker.credentials.is_some() {
            script += &format!(
                r#"(umask 077; : >/tmp/passwords)
mosquitto_passwd -b /tmp/passwords "$(cat {CREDENTIALS}/username)" "$(cat {CREDENTIALS}/password)"
"#
            );
        }
        script += &format!("exec /usr/sbin/mosquitto -c {CONFIG}/mosquitto.conf");
        let image = image(broker, settings, "mosquitto", IMAGE);
        Node {
            container: scripted(image, "/bin/sh", &script, &[]),
            user: Some(1883),
            files: [("mosquitto.conf".into(), config(broker))].into(),
            data_folder: Some("/mosquitto/data"),
            ..Node::default()
        }
    }
}

fn has_listener(broker: &Broker, port: u16) -> bool {
    let port = port.to_string();
    broker.own_config().lines().any(|line| line.split_whitespace().take(2).eq(["listener", &port]))
}

/// Of two lines that set the same option the later wins, but a second listener on a port is fatal.
fn config(broker: &Broker) -> String {
    let mut config = String::from(DEFAULTS);
    config += match broker.credentials {
        Some(_) => "allow_anonymous false\npassword_file /tmp/passwords\n",
        None => "allow_anonymous true\n",
    };
    if broker.storage.is_some() {
        config += "persistence true\npersistence_location /mosquitto/data/\n";
    }
    for port in broker.ports.iter().filter(|&&port| !has_listener(broker, port)) {
        config += &format!("listener {port}\n");
        if broker.tls.is_some() {
            config += &format!("certfile {TLS}/tls.crt\nkeyfile {TLS}/tls.key\n");
        }
    }
    format!("{config}{}\n", broker.own_config())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn with(own: &str) -> String {
        config(&Broker::new(json!({"engine": "mosquitto", "config": own})).unwrap())
    }

    #[test]
    fn the_users_lines_come_last() {
        assert!(with("sys_interval 5").ends_with("listener 1883\nsys_interval 5\n"));
    }

    #[test]
    fn the_mqtt_port_has_exactly_one_listener() {
        for own in ["", "listener  1883 0.0.0.0", "listener 18830", "# listener 1883"] {
            let config = with(own).replace("  ", " ").replace(" 0.0.0.0", "");
            assert_eq!(config.lines().filter(|&line| line == "listener 1883").count(), 1, "{own}");
        }
    }
}
