//! EMQX. 5.8 is the last series that clusters without a licence.

use throng_model::Problems;

use super::node::{AWAIT_OWN_NAME, image, quoted_credential, scripted};
use super::{CONFIG, Engine, LICENSE, Lack, Limits, Node, Port, TLS};
use crate::Settings;
use crate::broker_cluster::{Broker, EngineImages};

const IMAGE: &str = "emqx/emqx:5.8.8";

/// The stock rules deny a subscription to `#`; 32 messages are in flight and 1,000 queued.
const DEFAULTS: &str = r#"node.data_dir = "data"
cluster.discovery_strategy = static
dashboard.listeners.http.bind = 18083
authorization { sources = [], no_match = allow }
mqtt { max_inflight = 65535, max_mqueue_len = 1000000, max_awaiting_rel = infinity, max_packet_size = 64MB }
force_shutdown.enable = false
listeners.ws.default.enable = false
listeners.wss.default.enable = false
"#;

const AUTHENTICATION: &str = r#"authentication = [{
  mechanism = password_based
  backend = built_in_database
  user_id_type = username
  bootstrap_file = "/tmp/users.json"
  bootstrap_type = plain
}]
"#;

pub(super) struct Emqx;

impl Engine for Emqx {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        if broker.license.is_some() && broker.image.is_none() {
            let message = "the default image is open source and reads none; also set spec.image";
            problems.add("spec.license", message);
        }
    }

    /// A setting that is named twice, as for a zone, or written in a block is not judged.
    fn limits(&self, broker: &Broker, _: &EngineImages) -> Limits {
        let config = broker.own_config();
        let only = |setting: &str| {
            let values =
                config.lines().filter_map(|line| line.strip_prefix("mqtt.")?.split_once('='));
            let mut values = values.filter(|(name, _)| name.trim() == setting);
            values
                .next()
                .map(|(_, value)| value.trim())
                .filter(|_| config.matches(setting).count() == 1)
        };
        Limits {
            version_5: None,
            qos: Lack::above_qos("mqtt.max_qos_allowed", only("max_qos_allowed")),
            shares: Lack::if_false("mqtt.shared_subscription", only("shared_subscription")),
            retained: Lack::if_false("mqtt.retain_available", only("retain_available")),
        }
    }

    fn own_fields(&self) -> &'static [&'static str] {
        &["license"]
    }

    fn other_ports(&self, _: &Broker) -> Vec<Port> {
        vec![
            Port::internal("cluster", 4370),
            Port::internal("rpc", 5369),
            Port::internal("dashboard", 18083),
        ]
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let mut script = format!(
            r#"{AWAIT_OWN_NAME}export EMQX_CLUSTER__STATIC__SEEDS="[$(sed 's/.*/"emqx@&"/' {CONFIG}/peers | paste -sd,)]"
"#
        );
        if broker.credentials.is_some() {
            let [username, password] = ["username", "password"].map(quoted_credential);
            script += &format!(
                r#"printf '[{{"user_id":%s,"password":%s,"is_superuser":false}}]' {username} {password} >/tmp/users.json
"#
            );
        }
        if broker.license.is_some() {
            script += &format!("export EMQX_LICENSE__KEY=\"$(cat {LICENSE}/license)\"\n");
        }
        script += "exec /usr/bin/docker-entrypoint.sh /opt/emqx/bin/emqx foreground";
        let variables = [
            ("EMQX_NODE__NAME", "emqx@$(THRONG_HOST)"),
            ("EMQX_NODE__COOKIE", "$(THRONG_COOKIE)"),
            // Not in the file, since the enterprise edition of 5.8 has no such setting.
            ("EMQX_TELEMETRY__ENABLE", "false"),
            // In place of one that everybody knows.
            ("EMQX_DASHBOARD__DEFAULT_PASSWORD", "\"$(THRONG_COOKIE)\""),
        ];
        Node {
            container: scripted(
                image(broker, settings, "emqx", IMAGE),
                "bash",
                &script,
                &variables,
            ),
            user: Some(1000),
            files: [("emqx.conf".into(), config(broker))].into(),
            placed_file: Some(("emqx.conf", "/opt/emqx/etc/emqx.conf")),
            data_folder: Some("/opt/emqx/data"),
            scratch_folders: &["/opt/emqx/log", "/opt/emqx/plugins"],
            needs_cookie: true,
            joins_late: true,
            memory: Some("512Mi"),
            ..Node::default()
        }
    }
}

fn config(broker: &Broker) -> String {
    let (used, unused) = if broker.tls.is_some() { ("ssl", "tcp") } else { ("tcp", "ssl") };
    let mut config = format!("{DEFAULTS}listeners.{unused}.default.enable = false\n");
    for (position, port) in broker.ports.iter().enumerate() {
        let name = if position == 0 { "default".into() } else { format!("port{port}") };
        let listener = format!("listeners.{used}.{name}");
        config += &format!("{listener}.bind = \"0.0.0.0:{port}\"\n");
        if broker.tls.is_some() {
            config += &format!("{listener}.ssl_options.certfile = \"{TLS}/tls.crt\"\n");
            config += &format!("{listener}.ssl_options.keyfile = \"{TLS}/tls.key\"\n");
        }
    }
    if broker.credentials.is_some() {
        config += AUTHENTICATION;
    }
    format!("{config}{}\n", broker.own_config())
}
