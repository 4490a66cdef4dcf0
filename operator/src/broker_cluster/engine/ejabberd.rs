//! ejabberd, with XMPP's publish-subscribe and MQTT. It passes no messages between the two.

use serde_json::{Map, Value, json};
use throng_model::Problems;

use super::node::{AWAIT_OWN_NAME, image, scripted};
use super::{CONFIG, Engine, Limits, Node, Port, Readiness, Role, Service, TLS, release};
use crate::Settings;
use crate::broker_cluster::{Broker, EngineImages};

const IMAGE: &str = "ejabberd/ecs:25.10";
const DATA: &str = "/opt/ejabberd/database";
/// The start script knows it too.
const DOMAIN: &str = "localhost";
/// The start script opens it last. ejabberd's own ports open before its modules are there.
const STARTED_PORT: u16 = 5299;

pub(super) struct Ejabberd;

impl Engine for Ejabberd {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        problems.check("spec.config", own_settings(broker));
    }

    fn limits(&self, broker: &Broker, images: &EngineImages) -> Limits {
        let release = release(broker, images, "ejabberd", IMAGE);
        Limits { shares: release.map(|release| release.lack("ejabberd")), ..Limits::default() }
    }

    fn cannot_resize(&self, from: u16, to: u16) -> Option<&'static str> {
        (to < from).then_some("ejabberd's database would go on waiting for the missing nodes")
    }

    fn service(&self, broker: &Broker) -> Service {
        let starttls = if broker.tls.is_some() { "&starttls" } else { "" };
        Service { query: format!("?domain={DOMAIN}{starttls}"), ..Service::new("xmpp", 5222) }
    }

    fn other_ports(&self, broker: &Broker) -> Vec<Port> {
        vec![mqtt(broker), Port::internal("epmd", 4369), Port::internal("started", STARTED_PORT)]
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let keeps = broker.storage.is_some();
        let variables = [
            ("HOME", "/tmp"),
            ("ERLANG_NODE_ARG", "ejabberd@$(THRONG_HOST)"),
            ("THRONG_STORAGE", &keeps.to_string()),
        ];
        // With no storage its peers forget a node that has stopped, so it must forget them too.
        let forget = if keeps { String::new() } else { format!("rm -rf {DATA}/*\n") };
        let script = format!(
            r#"rm -f /tmp/.erlang.cookie
(umask 077; printf %s "$THRONG_COOKIE" >/tmp/.erlang.cookie)
{forget}{AWAIT_OWN_NAME}exec ejabberdctl --config-dir {CONFIG} --spool {DATA} --logs /tmp foreground"#
        );
        // Each connection is a port and a process, and the defaults allow 32,000.
        let runtime = format!(
            "ERL_MAX_PORTS=1048576\nERL_PROCESSES=2097152\nERL_OPTIONS='-run file script {CONFIG}/start.erl'\n"
        );
        let files = [
            ("ejabberd.yml", format!("{:#}\n", config(broker))),
            ("ejabberdctl.cfg", runtime),
            ("inetrc", "{lookup, [native]}.\n".into()),
            ("start.erl", include_str!("ejabberd_start.erl").into()),
        ];
        Node {
            container: scripted(
                image(broker, settings, "ejabberd", IMAGE),
                "/bin/sh",
                &script,
                &variables,
            ),
            user: Some(9000),
            files: files.map(|(name, text)| (name.into(), text)).into(),
            data_folder: Some(DATA),
            needs_cookie: true,
            readiness: Readiness::OpenPort(STARTED_PORT),
            memory: Some("128Mi"),
            ..Node::default()
        }
    }
}

fn mqtt(broker: &Broker) -> Port {
    let Service { scheme, default_port, .. } = Service::mqtt(broker);
    Port { name: scheme, number: default_port, role: Role::Endpoint }
}

fn own_settings(broker: &Broker) -> Result<Map<String, Value>, String> {
    let settings: Option<_> = serde_saphyr::from_str(broker.own_config()).map_err(|error| {
        format!("is not a YAML map of ejabberd's options: {}", error.without_snippet())
    })?;
    Ok(settings.unwrap_or_default())
}

/// ejabberd refuses an option that is set twice, so the user's are merged in here. No shaper is
/// named, where the stock configuration holds each client to 3,000 bytes a second.
fn config(broker: &Broker) -> Value {
    let secure = broker.tls.is_some();
    let listener = |port: u16, module: &str, tls: &str| json!({"port": port, "ip": "0.0.0.0", "module": module, "backlog": 4096, tls: secure});
    let xmpp = broker.ports.iter().map(|&port| listener(port, "ejabberd_c2s", "starttls_required"));
    let listeners: Vec<Value> =
        xmpp.chain([listener(mqtt(broker).number, "mod_mqtt", "tls")]).collect();
    let mut config = json!({
        "hosts": [DOMAIN],
        "loglevel": "warning",
        "acme": {"auto": false},
        "listen": listeners,
        "max_fsm_queue": 1_000_000,
        "shaper_rules": {"max_user_sessions": 1_000_000},
        "modules": {
            "mod_caps": {}, "mod_disco": {}, "mod_ping": {},
            "mod_pubsub": {"plugins": ["flat"], "default_node_config": {"max_payload_size": 1 << 30}},
            "mod_mqtt": {"max_queue": "unlimited", "max_topic_depth": "infinity"},
        },
    });
    if secure {
        config["certfiles"] = json!([format!("{TLS}/tls.crt"), format!("{TLS}/tls.key")]);
    }
    if broker.credentials.is_none() {
        (config["auth_method"], config["anonymous_protocol"]) = (json!("anonymous"), json!("both"));
        config["allow_multiple_connections"] = json!(true);
    }
    for (option, value) in own_settings(broker).unwrap_or_default() {
        match (config[&option].as_object_mut(), value) {
            (Some(ours), Value::Object(theirs)) => ours.extend(theirs),
            (_, value) => config[option] = value,
        }
    }
    config
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_users_options_replace_ours_and_their_modules_join_ours() {
        let own = "loglevel: info\nmodules:\n  mod_ping: {send_pings: true}";
        let config = config(&Broker::new(json!({"engine": "ejabberd", "config": own})).unwrap());
        assert_eq!(
            [&config["loglevel"], &config["modules"]["mod_ping"]["send_pings"]],
            [&json!("info"), &json!(true)]
        );
        assert!(config["modules"]["mod_pubsub"].is_object());
        let refused = Broker::new(json!({"engine": "ejabberd", "config": "- a list"}));
        assert!(refused.err().unwrap().to_string().starts_with("spec.config: "));
    }
}
