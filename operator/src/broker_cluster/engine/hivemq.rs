//! HiveMQ: the community edition, or with a licence the enterprise one, which clusters.

use throng_model::Problems;

use super::node::{image, scripted};
use super::{
    CONFIG, Engine, LICENSE, Lack, Limits, Node, Port, TLS, refuse_replicas, require_eula,
};
use crate::Settings;
use crate::broker_cluster::{Broker, EngineImages};

const COMMUNITY: &str = "hivemq/hivemq-ce:2025.5";
/// The variant that finds its peers by DNS.
const ENTERPRISE: &str = "hivemq/hivemq4:dns-4.35.0";
const CLUSTER_PORT: u16 = 7800;

/// Stock settings queue 1,000 messages, and take 10 at a time from a publisher.
const MQTT: &str = "<mqtt>
<queued-messages><max-queue-size>1000000</max-queue-size></queued-messages>
<receive-maximum><server-receive-maximum>65535</server-receive-maximum></receive-maximum>
</mqtt>
";

pub(super) struct HiveMq;

impl Engine for HiveMq {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        if broker.license.is_some() {
            require_eula("HiveMQ's enterprise edition", broker, problems);
        } else {
            refuse_replicas("HiveMQ without spec.license", broker, problems);
            if broker.accept_eula {
                let message = "the community edition has none; remove it, or set spec.license";
                problems.add("spec.acceptEula", message);
            }
        }
        if broker.credentials.is_some() {
            let message = "HiveMQ checks passwords only with an extension that its images lack; \
                remove it, or run an image that has one as engine custom";
            problems.add("spec.credentials", message);
        }
    }

    fn limits(&self, broker: &Broker, _: &EngineImages) -> Limits {
        let parts = broker.own_config().split("<!--").enumerate();
        let outside_comments =
            parts.filter_map(
                |(nth, part)| if nth == 0 { Some(part) } else { Some(part.split_once("-->")?.1) },
            );
        let config: String = outside_comments.flat_map(str::split_whitespace).collect();
        let after = |tags: &str| Some(config.split_once(tags)?.1.split_once('<')?.0);
        Limits {
            version_5: None,
            qos: Lack::above_qos("<max-qos>", after("<quality-of-service><max-qos>")),
            shares: Lack::if_false(
                "<shared-subscriptions>",
                after("<shared-subscriptions><enabled>"),
            ),
            retained: Lack::if_false("<retained-messages>", after("<retained-messages><enabled>")),
        }
    }

    fn own_fields(&self) -> &'static [&'static str] {
        &["license", "acceptEula"]
    }

    fn other_ports(&self, broker: &Broker) -> Vec<Port> {
        broker.license.iter().map(|_| Port::internal("cluster", CLUSTER_PORT)).collect()
    }

    fn node(&self, broker: &Broker, settings: &Settings) -> Node {
        let mut variables = vec![("HIVEMQ_HOME", "/tmp/hivemq"), ("HIVEMQ_JMX_ENABLED", "false")];
        let image = if broker.license.is_some() {
            variables.push(("HIVEMQ_DNS_DISCOVERY_ADDRESS", "$(THRONG_NODES)"));
            variables.push(("HIVEMQ_DNS_RELOAD_INTERVAL", "5"));
            image(broker, settings, "hivemq-enterprise", ENTERPRISE)
        } else {
            image(broker, settings, "hivemq", COMMUNITY)
        };
        Node {
            container: scripted(image, "bash", &script(broker), &variables),
            user: Some(10000),
            // The enterprise image's files are readable by group 0 only.
            group: Some(0),
            files: [("config.xml".into(), config(broker))].into(),
            data_folder: Some("/opt/hivemq/data"),
            joins_late: true,
            memory: Some("512Mi"),
            ..Node::default()
        }
    }
}

/// HiveMQ insists on a home that it can write to, so one is made from the image's.
fn script(broker: &Broker) -> String {
    let mut script = format!(
        r#"rm -rf "$HIVEMQ_HOME"
mkdir -p "$HIVEMQ_HOME"/{{conf,extensions,license,log}}
cd "$HIVEMQ_HOME"
ln -s /opt/hivemq/bin /opt/hivemq/data .
cp -R /opt/hivemq/conf/. conf
cp -f {CONFIG}/config.xml conf
for extension in /opt/hivemq/extensions/*/; do
  [ -e "$extension/DISABLED" ] || cp -R "${{extension%/}}" extensions
done
"#
    );
    if broker.license.is_some() {
        script += &format!("cp {LICENSE}/license license/hivemq.lic\n");
    }
    if broker.tls.is_some() {
        // The format demands a password. It guards nothing, with the key itself beside it.
        script += &format!(
            "openssl pkcs12 -export -in {TLS}/tls.crt -inkey {TLS}/tls.key -passout pass:keystore -out conf/keystore.p12\n"
        );
    }
    // Java's own heap is a quarter of the memory. HiveMQ needs the other half for its stores.
    script += "export JAVA_OPTS=\"-XX:MaxRAMPercentage=50 ${JAVA_OPTS:-}\"\n";
    script + "exec /opt/hivemq/bin/run.sh"
}

fn config(broker: &Broker) -> String {
    let mut config = String::from("<?xml version=\"1.0\"?>\n<hivemq>\n<listeners>\n");
    for port in &broker.ports {
        let address = format!("<port>{port}</port><bind-address>0.0.0.0</bind-address>");
        config += &match broker.tls {
            Some(_) => format!(
                "<tls-tcp-listener>{address}<tls><keystore><path>/tmp/hivemq/conf/keystore.p12</path>\
                <password>keystore</password><private-key-password>keystore</private-key-password>\
                </keystore></tls></tls-tcp-listener>\n"
            ),
            None => format!("<tcp-listener>{address}</tcp-listener>\n"),
        };
    }
    config += "</listeners>\n";
    config += "<anonymous-usage-statistics><enabled>false</enabled></anonymous-usage-statistics>\n";
    if broker.license.is_some() {
        config += &format!(
            "<cluster><enabled>true</enabled><transport><tcp>\
            <bind-address>${{THRONG_POD_IP}}</bind-address><bind-port>{CLUSTER_PORT}</bind-port>\
            </tcp></transport><discovery><extension/></discovery></cluster>\n"
        );
    }
    // An element may appear only once.
    if !broker.own_config().contains("<mqtt>") {
        config += MQTT;
    }
    format!("{config}{}\n</hivemq>\n", broker.own_config())
}
