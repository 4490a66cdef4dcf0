//! VerneMQ, clustered without the access to the API server that its image's own discovery needs.

use throng_model::Problems;

use super::node::{AWAIT_OWN_NAME, find_seed, image, scripted};
use super::{CONFIG, CREDENTIALS, Engine, Node, Port, TLS, require_eula};
use crate::Settings;
use crate::broker_cluster::Broker;

const IMAGE: &str = "vernemq/vernemq:2.1.1";
const METRICS_PORT: u16 = 8888;

/// Stock settings stop at 10,000 connections, 20 messages in flight and 1,000 queued. The image's
/// start script fills in the address.
const DEFAULTS: &str = "\
log.console = console
listener.max_connections = infinity
max_inflight_messages = 0
max_online_messages = -1
max_offline_messages = -1
vmq_acl.acl_file = /vernemq/etc/vmq.acl
vmq_passwd.password_file = /vernemq/etc/vmq.passwd
listener.vmq.clustering = ###IPADDRESS###:44053
listener.http.metrics = ###IPADDRESS###:8888
";

/// The volume hides the image's own file, and with it a cookie that everybody knows.
const VM_ARGS: &str = "+P 4194304\n+Q 1048576\n+e 256000\n+sbwt none\n+zdbbl 32768\n";

pub(super) struct VerneMq;

impl Engine for VerneMq {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        require_eula("VerneMQ's image", broker, problems);
    }

    fn own_fields(&self) -> &'static [&'static str] {
        &["acceptEula"]
    }

    fn cannot_resize(&self, from: u16, to: u16) -> Option<&'static str> {
        (to < from).then_some(
            "VerneMQ would take the missing nodes for a network split, and refuse clients",
        )
    }

    fn other_ports(&self, _: &Broker) -> Vec<Port> {
        vec![
            Port::internal("epmd", 4369),
            Port::internal("cluster", 44053),
            Port::internal("metrics", METRICS_PORT),
        ]
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let image = image(broker, settings, "vernemq", IMAGE);
        let variables = [
            ("DOCKER_IP_ADDRESS", "$(THRONG_POD_IP)"),
            ("DOCKER_VERNEMQ_NODENAME", "$(THRONG_HOST)"),
        ];
        Node {
            container: scripted(image, "bash", &script(broker), &variables),
            user: Some(10000),
            files: [("vernemq.conf".into(), config(broker)), ("vm.args".into(), VM_ARGS.into())]
                .into(),
            data_folder: Some("/vernemq/data"),
            scratch_folders: &["/vernemq/etc", "/vernemq/log"],
            needs_cookie: true,
            joins_late: true,
            memory: Some("256Mi"),
            ..Node::default()
        }
    }
}

fn script(broker: &Broker) -> String {
    let find_seed = find_seed(METRICS_PORT);
    let login = match broker.credentials {
        Some(_) => format!(
            r#"password="$(cat {CREDENTIALS}/password)"
printf '%s\n' "$password" "$password" | vmq-passwd etc/vmq.passwd "$(cat {CREDENTIALS}/username)"
"#
        ),
        None => String::new(),
    };
    format!(
        r#"cd /vernemq
cat {CONFIG}/vernemq.conf >etc/vernemq.conf.local
cat {CONFIG}/vm.args >etc/vm.args
printf '%s\n' "-name VerneMQ@$THRONG_HOST" "-setcookie $THRONG_COOKIE" >>etc/vm.args
echo 'topic #' >etc/vmq.acl
: >etc/vmq.passwd
{login}{AWAIT_OWN_NAME}{find_seed}[ -z "$seed" ] || export DOCKER_VERNEMQ_DISCOVERY_NODE="$seed"
exec start_vernemq"#
    )
}

fn config(broker: &Broker) -> String {
    let mut config = String::from(DEFAULTS);
    if broker.accept_eula {
        config += "accept_eula = yes\n";
    }
    let anonymous = if broker.credentials.is_some() { "off" } else { "on" };
    config += &format!("allow_anonymous = {anonymous}\n");
    for port in &broker.ports {
        let transport = if broker.tls.is_some() { "ssl" } else { "tcp" };
        let listener = format!("listener.{transport}.port{port}");
        config += &format!("{listener} = 0.0.0.0:{port}\n");
        config += &format!("{listener}.allowed_protocol_versions = 3,4,5\n");
        if broker.tls.is_some() {
            for (option, file) in [("cafile", "crt"), ("certfile", "crt"), ("keyfile", "key")] {
                config += &format!("{listener}.{option} = {TLS}/tls.{file}\n");
            }
        }
    }
    format!("{config}{}\n", broker.own_config())
}
