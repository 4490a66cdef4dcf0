//! RabbitMQ with its MQTT plugin. Peers come from the classic list, which 3.10 and 4 both have and
//! which needs no access to the API server.

use k8s_openapi::api::core::v1::{EnvVar, EnvVarSource, ResourceFieldSelector};
use throng_model::Problems;

use super::node::{AWAIT_OWN_NAME, find_seed, image, quoted_credential, scripted};
use super::{CONFIG, Engine, Limits, Node, Port, Readiness, Release, Role, TLS, release};
use crate::Settings;
use crate::broker_cluster::{Broker, EngineImages};

const IMAGE: &str = "rabbitmq:4.1.4";
const DATA: &str = "/var/lib/rabbitmq";
const METRICS_PORT: u16 = 15692;

/// Stock prefetch is 10.
const DEFAULTS: &str = "\
log.console = true
log.file = false
log.connection.level = error
load_definitions = /tmp/definitions.json
management_agent.disable_metrics_collector = true
mqtt.prefetch = 1000
mqtt.tcp_listen_options.backlog = 4096
mqtt.tcp_listen_options.nodelay = true
cluster_formation.peer_discovery_backend = classic_config
cluster_formation.discovery_retry_limit = 120
";

pub(super) struct RabbitMq;

impl Engine for RabbitMq {
    fn check(&self, _: &Broker, _: &mut Problems) {}

    fn limits(&self, broker: &Broker, images: &EngineImages) -> Limits {
        let Some(release) = release(broker, images, "rabbitmq", IMAGE) else {
            return Limits::default();
        };
        let lack = release.lack("RabbitMQ");
        Limits {
            version_5: (release < Release(3, 13)).then(|| lack.clone()),
            qos: Some((1, lack.clone())),
            shares: Some(lack),
            retained: None,
        }
    }

    fn cannot_resize(&self, from: u16, to: u16) -> Option<&'static str> {
        (to < from)
            .then_some("RabbitMQ would go on counting the missing nodes towards its majority")
    }

    fn other_ports(&self, broker: &Broker) -> Vec<Port> {
        vec![
            amqp(broker),
            Port::internal("epmd", 4369),
            Port::internal("cluster", 25672),
            Port::internal("metrics", METRICS_PORT),
        ]
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let variables = [
            ("HOME", DATA),
            ("RABBITMQ_NODENAME", "rabbit@$(THRONG_HOST)"),
            ("RABBITMQ_USE_LONGNAME", "true"),
            ("RABBITMQ_CONFIG_FILE", "/tmp/rabbitmq.conf"),
            // The image's own files would come last, and admit `guest` whatever the spec says.
            ("RABBITMQ_CONFIG_FILES", "/tmp/conf.d"),
            ("RABBITMQ_ENABLED_PLUGINS_FILE", &format!("{CONFIG}/enabled_plugins")),
            // Each connection is a port, and the default is 65,536.
            ("ERL_MAX_PORTS", "1048576"),
        ];
        let image = image(broker, settings, "rabbitmq", IMAGE);
        let mut container = scripted(image, "bash", &script(broker), &variables);
        container.env.get_or_insert_default().push(memory_limit());
        let plugins = "[rabbitmq_mqtt,rabbitmq_prometheus].\n";
        Node {
            container,
            user: Some(999),
            files: [
                ("rabbitmq.conf".into(), config(broker)),
                ("enabled_plugins".into(), plugins.into()),
            ]
            .into(),
            data_folder: Some(DATA),
            scratch_folders: &["/var/log/rabbitmq"],
            needs_cookie: true,
            // It opens last. In 3.10 the MQTT port opens before there is a user.
            readiness: Readiness::OpenPort(amqp(broker).number),
            memory: Some("256Mi"),
            ..Node::default()
        }
    }
}

fn amqp(broker: &Broker) -> Port {
    let (name, number) = if broker.tls.is_some() { ("amqps", 5671) } else { ("amqp", 5672) };
    Port { name, number, role: Role::Endpoint }
}

/// RabbitMQ would size its memory alarm by the machine, and be killed before that rang.
fn memory_limit() -> EnvVar {
    let limit = ResourceFieldSelector { resource: "limits.memory".into(), ..Default::default() };
    let source = EnvVarSource { resource_field_ref: Some(limit), ..EnvVarSource::default() };
    EnvVar { name: "THRONG_MEMORY".into(), value: None, value_from: Some(source) }
}

/// RabbitMQ's default user is made only for a new cluster, so a change of credentials would be
/// lost. Definitions are loaded at every start. Anonymous clients are `guest`.
fn definitions(broker: &Broker) -> String {
    let [username, password] = match broker.credentials {
        Some(_) => ["username", "password"].map(quoted_credential),
        None => [r#"'"guest"'"#; 2].map(String::from),
    };
    format!(
        r#"user={username}
printf '{{"vhosts":[{{"name":"/"}}],"users":[{{"name":%s,"password":%s,"tags":"administrator"}}],
"permissions":[{{"user":%s,"vhost":"/","configure":".*","write":".*","read":".*"}}]}}' \
  "$user" {password} "$user" >/tmp/definitions.json
"#
    )
}

/// A node that has data knows its peers, and must not wait for them: they may be waiting for it.
/// From 3.12 on, QoS 0 is shed past a short mailbox; older versions refuse the setting for that.
fn script(broker: &Broker) -> String {
    let (definitions, find_seed) = (definitions(broker), find_seed(METRICS_PORT));
    format!(
        r#"rm -f {DATA}/.erlang.cookie
(umask 077; printf %s "$THRONG_COOKIE" >{DATA}/.erlang.cookie)
{definitions}{AWAIT_OWN_NAME}seed=
if [ ! -d "{DATA}/mnesia/$RABBITMQ_NODENAME/msg_stores" ]; then
{find_seed}fi
{{
  echo "total_memory_available_override_value = $THRONG_MEMORY"
  [ "$user" != '"guest"' ] || echo "loopback_users.guest = false"
  if grep -qs mailbox_soft_limit /opt/rabbitmq/plugins/rabbitmq_mqtt-*/ebin/*.app; then
    echo "mqtt.mailbox_soft_limit = 0"
  fi
  echo "cluster_formation.classic_config.nodes.1 = $RABBITMQ_NODENAME"
  [ -z "$seed" ] || echo "cluster_formation.classic_config.nodes.2 = rabbit@$seed"
  cat {CONFIG}/rabbitmq.conf
}} >/tmp/rabbitmq.conf
exec rabbitmq-server"#
    )
}

fn config(broker: &Broker) -> String {
    let mut config = String::from(DEFAULTS);
    config += &format!("mqtt.allow_anonymous = {}\n", broker.credentials.is_none());
    if broker.tls.is_some() {
        config += &format!(
            "\
ssl_options.certfile = {TLS}/tls.crt
ssl_options.keyfile = {TLS}/tls.key
ssl_options.verify = verify_none
listeners.tcp = none
listeners.ssl.default = 5671
mqtt.listeners.tcp = none
"
        );
    }
    let transport = if broker.tls.is_some() { "ssl" } else { "tcp" };
    for port in &broker.ports {
        config += &format!("mqtt.listeners.{transport}.{port} = {port}\n");
    }
    format!("{config}{}\n", broker.own_config())
}
