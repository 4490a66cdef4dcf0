//! Eclipse Mosquitto, in the layout of its official image.

use k8s_openapi::api::core::v1::Container;
use throng_model::Problems;

use super::{Engine, Node, refuse_replicas};
use crate::Settings;
use crate::broker_cluster::{Broker, MQTT_PORT};

const IMAGE: &str = "eclipse-mosquitto:2.0.22";
const USER: i64 = 1883;

/// Some runtimes start a container with a soft limit of 1,024 files, and Mosquitto 2.0 keeps it.
const START: &str =
    r#"ulimit -n "$(ulimit -Hn)"; exec /usr/sbin/mosquitto -c /mosquitto/config/mosquitto.conf"#;

/// Stock settings hold 20 messages in flight, drop past 1,000 queued, and leave Nagle on.
const DEFAULTS: &str = "\
allow_anonymous true
set_tcp_nodelay true
max_inflight_messages 0
max_queued_messages 0
sys_interval 1
connection_messages false
";

pub(super) struct Mosquitto;

impl Engine for Mosquitto {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        refuse_replicas("Mosquitto", broker, problems);
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let image = broker.image.as_deref().or(settings.engine_images.get("mosquitto"));
        let config = config(broker.config.as_deref().unwrap_or_default());
        Node {
            container: Container {
                image: Some(image.unwrap_or(IMAGE).into()),
                command: Some(["/bin/sh", "-c", START].map(String::from).into()),
                ..Container::default()
            },
            user: Some(USER),
            files: [("mosquitto.conf".into(), config)].into(),
            config_folder: Some("/mosquitto/config"),
            data_folder: Some("/mosquitto/data"),
        }
    }
}

/// Of two lines that set the same option the later wins, but a second listener on a port is fatal.
fn config(own: &str) -> String {
    let port = MQTT_PORT.to_string();
    let listens = own.lines().any(|line| line.split_whitespace().take(2).eq(["listener", &port]));
    let listener = if listens { String::new() } else { format!("listener {port}\n") };
    format!("{DEFAULTS}{listener}{own}\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_users_lines_come_last() {
        assert!(config("sys_interval 5").ends_with("listener 1883\nsys_interval 5\n"));
    }

    #[test]
    fn the_mqtt_port_has_exactly_one_listener() {
        for own in ["", "listener  1883 0.0.0.0", "listener 18830", "# listener 1883"] {
            let config = config(own).replace("  ", " ").replace(" 0.0.0.0", "");
            assert_eq!(config.lines().filter(|&line| line == "listener 1883").count(), 1, "{own}");
        }
    }
}
