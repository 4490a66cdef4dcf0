//! A BrokerCluster's spec, and its checked form. The doc comments are what `kubectl explain` shows.

use kube::ResourceExt;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde_json::Value;
use throng_model::spec::ResourcesSpec;
use throng_model::{Problems, decode};

use super::engine::{CustomSpec, Engine, EngineName, Limits, Role, Service};
use super::{BrokerCluster, CONTAINER, EngineImages, meter, secrets};
use crate::pod::Overlay;
use crate::resource::Object;

/// A StatefulSet's name and its revision's hash must fit in one label.
const LONGEST_NAME: usize = 52;
const MOST_NODES: u16 = 100;
const MOST_PORTS: usize = 32;

/// Which broker to run, and how.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct BrokerClusterSpec {
    /// The broker: mosquitto, rabbitmq, nats, emqx, hivemq, vernemq, ejabberd, coap, zeromq,
    /// embedded for the one in Throng's own image, or custom for any other MQTT image.
    engine: EngineName,
    /// The number of nodes. More than 1 needs an engine that can cluster. A change that the engine
    /// cannot make while it runs rebuilds the broker, or is refused if it has `storage`. Default: 1.
    #[schemars(range(min = 1, max = MOST_NODES))]
    replicas: Option<u16>,
    /// The container image. Default: the engine's official one, at a pinned tag.
    #[schemars(length(min = 1, max = 1024))]
    image: Option<String>,
    /// Text in the engine's own configuration format, which overrides the defaults. A change
    /// restarts the broker.
    #[schemars(length(max = 262_144))]
    config: Option<String>,
    /// Each node's ports for its engine's first protocol. A generator pod can open about 28,000
    /// connections to each. Default: the protocol's own, such as 1883, or 8883 with `tls`.
    #[schemars(length(min = 1, max = MOST_PORTS), inner(range(min = 1024, max = 65535)))]
    ports: Option<Vec<u16>>,
    /// CPU and memory of each node. Default: requests of 100m and, by engine, 64Mi to 512Mi.
    resources: Option<ResourcesSpec>,
    /// A persistent volume for each node. It cannot be added, changed or removed later.
    storage: Option<StorageSpec>,
    /// A Secret with `tls.crt` and `tls.key`. All ports for clients then take only TLS.
    tls: Option<SecretSpec>,
    /// A Secret with the `username` and `password` that clients must give. Default: admit all.
    credentials: Option<SecretSpec>,
    /// A Secret with the key `license`, for hivemq (where it selects the enterprise edition), emqx
    /// or custom.
    license: Option<SecretSpec>,
    /// That you accept the vendor's licence agreement. vernemq and enterprise hivemq need it.
    accept_eula: Option<bool>,
    /// Whether each node gets a sidecar that reads its CPU and memory for results. Default: true.
    meter: Option<bool>,
    /// How to run the image, for engine custom.
    custom: Option<CustomSpec>,
    /// A pod template laid over that of the nodes. Their container is named `broker`.
    #[serde(default)]
    #[schemars(schema_with = "free_form")]
    pod_template: Option<Value>,
}

/// A claim for each node.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct StorageSpec {
    /// How much to claim, such as 10Gi.
    #[schemars(length(max = 32), regex(pattern = r"^[0-9]+(\.[0-9]+)?([KMGTP]i|[kMGTP])?$"))]
    pub(super) size: String,
    /// The class to claim from. Default: the cluster's default.
    #[schemars(length(max = 253))]
    pub(super) storage_class_name: Option<String>,
}

/// A Secret in the same namespace.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct SecretSpec {
    /// The Secret's name, in the same namespace.
    #[schemars(length(min = 1, max = 253))]
    pub(super) secret_name: String,
}

fn free_form(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "object", "x-kubernetes-preserve-unknown-fields": true})
}

/// A spec that can be deployed.
pub(crate) struct Broker {
    pub(super) engine_name: EngineName,
    pub(super) engine: &'static dyn Engine,
    pub(crate) replicas: u16,
    pub(super) image: Option<String>,
    pub(super) config: Option<String>,
    /// Those of the engine's [`Service`].
    pub(super) ports: Vec<u16>,
    pub(super) storage: Option<StorageSpec>,
    pub(super) tls: Option<SecretSpec>,
    pub(super) credentials: Option<SecretSpec>,
    pub(super) license: Option<SecretSpec>,
    pub(super) accept_eula: bool,
    pub(super) meter: bool,
    pub(super) custom: Option<CustomSpec>,
    pub(super) overlay: Overlay,
}

impl Broker {
    pub(crate) fn new(spec: Value) -> Result<Self, Problems> {
        let spec: BrokerClusterSpec = decode(spec, "spec")?;
        let mut problems = Problems::default();
        let (resources, template) = (spec.resources.as_ref(), spec.pod_template.as_ref());
        let overlay =
            Overlay::check("spec", &[CONTAINER, meter::NAME], resources, template, &mut problems);
        let mut broker = Self {
            engine_name: spec.engine,
            engine: spec.engine.engine(),
            replicas: spec.replicas.unwrap_or(1),
            image: spec.image,
            config: spec.config,
            ports: Vec::new(),
            storage: spec.storage,
            tls: spec.tls,
            credentials: spec.credentials,
            license: spec.license,
            accept_eula: spec.accept_eula.unwrap_or(false),
            meter: spec.meter.unwrap_or(true),
            custom: spec.custom,
            overlay,
        };
        broker.ports = spec.ports.unwrap_or_else(|| vec![broker.service().default_port]);
        if !(1..=MOST_NODES).contains(&broker.replicas) {
            problems.add("spec.replicas", format!("must be at least 1 and at most {MOST_NODES}"));
        }
        broker.check_ports(&mut problems);
        broker.check_fields(&mut problems);
        meter::check(&broker, &mut problems);
        broker.engine.check(&broker, &mut problems);
        if problems.is_empty() { Ok(broker) } else { Err(problems) }
    }

    fn check_ports(&self, problems: &mut Problems) {
        if !(1..=MOST_PORTS).contains(&self.ports.len()) {
            return problems.add("spec.ports", format!("name 1 to {MOST_PORTS} ports"));
        }
        let others = self.engine.other_ports(self).into_iter().map(|port| (port.number, port.name));
        let mut taken: Vec<_> =
            others.chain(self.meter.then_some((meter::PORT, meter::NAME))).collect();
        for (position, &port) in self.ports.iter().enumerate() {
            let path = format!("spec.ports[{position}]");
            if port < 1024 {
                problems.add(path, "a port below 1024 needs root; choose another");
            } else if let Some((_, name)) = taken.iter().find(|(number, _)| *number == port) {
                problems.add(path, format!("{port} is already the {name} port; choose another"));
            }
            taken.push((port, self.scheme()));
        }
    }

    fn check_fields(&self, problems: &mut Problems) {
        for (field, set) in [
            ("license", self.license.is_some()),
            ("acceptEula", self.accept_eula),
            ("custom", self.custom.is_some()),
        ] {
            if set && !self.engine.own_fields().contains(&field) {
                problems.add(format!("spec.{field}"), "this engine has no use for it; remove it");
            }
        }
        // The name goes into a URL.
        let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "-.".contains(c);
        for secret in secrets::mounted(self) {
            if !secret.name.starts_with(char::is_alphanumeric) || !secret.name.chars().all(plain) {
                let path = format!("spec.{}.secretName", secret.field);
                problems.add(path, "is not the name of a Secret in this namespace");
            }
        }
    }

    pub(crate) fn endpoints(&self) -> usize {
        usize::from(self.replicas) * self.ports.len()
    }

    pub(crate) fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    pub(crate) fn limits(&self, images: &EngineImages) -> Limits {
        self.engine.limits(self, images)
    }

    /// Why it is refused this number of nodes after it has run with `from`, if it is.
    pub(crate) fn cannot_come_from(&self, from: u16) -> Option<&'static str> {
        self.storage.as_ref().and(self.engine.cannot_resize(from, self.replicas))
    }

    fn service(&self) -> Service {
        self.engine.service(self)
    }

    fn scheme(&self) -> &'static str {
        self.service().scheme
    }

    /// The URL of each of `ports`.
    pub(crate) fn urls(&self, host: &str) -> Vec<String> {
        let Service { scheme, query, .. } = self.service();
        self.ports.iter().map(|port| format!("{scheme}://{host}:{port}{query}")).collect()
    }

    /// Those for the engine's other protocols.
    pub(crate) fn other_urls(&self, host: &str) -> Vec<String> {
        let others =
            self.engine.other_ports(self).into_iter().filter(|port| port.role == Role::Endpoint);
        others.map(|port| format!("{}://{host}:{}", port.name, port.number)).collect()
    }

    pub(super) fn first_port(&self) -> u16 {
        self.ports.first().copied().unwrap_or_default()
    }

    pub(super) fn own_config(&self) -> &str {
        self.config.as_deref().unwrap_or_default()
    }

    /// The name, number and transport of each port that clients use. TCP goes without saying.
    pub(super) fn client_ports(&self) -> Vec<(String, u16, Option<String>)> {
        let Service { scheme, is_udp, .. } = self.service();
        let own = self.ports.iter().enumerate().map(|(position, &port)| {
            let name = if position == 0 { scheme.into() } else { format!("{scheme}-{port}") };
            (name, port, is_udp.then(|| "UDP".into()))
        });
        let others =
            self.engine.other_ports(self).into_iter().filter(|port| port.role != Role::Internal);
        own.chain(others.map(|port| (port.name.into(), port.number, None))).collect()
    }
}

pub(super) fn validate(cluster: &Object<BrokerCluster>) -> Result<Broker, Problems> {
    let name = cluster.name_any();
    let fits = name.len() <= LONGEST_NAME && !name.contains('.');
    if !fits || !name.starts_with(|first: char| first.is_ascii_lowercase()) {
        let message = format!(
            "it names a Service, so begin with a letter, and use no dot and at most {LONGEST_NAME} characters"
        );
        return Err(Problems::one("metadata.name", message));
    }
    Broker::new(cluster.spec()?)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::check_broker_cluster;
    use crate::testing::object;

    fn refusal(spec: Value) -> String {
        check_broker_cluster(spec).unwrap_err().to_string()
    }

    #[test]
    fn an_engine_that_cannot_cluster_gets_one_replica() {
        for engine in ["mosquitto", "embedded", "hivemq", "coap", "zeromq"] {
            assert_eq!(check_broker_cluster(json!({"engine": engine})), Ok(1));
            let refusal = refusal(json!({"engine": engine, "replicas": 3}));
            assert!(refusal.starts_with("spec.replicas: ") && refusal.contains("cannot cluster"));
        }
        assert!(refusal(json!({"engine": "mosquitto", "replicas": 0})).contains("at least 1"));
    }

    #[test]
    fn what_would_have_no_effect_is_refused() {
        assert!(refusal(json!({"engine": "embedded", "config": "x"})).starts_with("spec.config: "));
        assert!(refusal(json!({"engine": "mosquito"})).contains("did you mean `mosquitto`"));
    }

    #[test]
    fn what_an_engine_cannot_do_is_refused_by_name() {
        let secret = json!({"secretName": "s"});
        let unshared = json!({"spec": {"shareProcessNamespace": false}});
        for (spec, field) in [
            (json!({"engine": "vernemq"}), "acceptEula"),
            (json!({"engine": "hivemq", "license": secret}), "acceptEula"),
            (json!({"engine": "nats", "acceptEula": true}), "acceptEula"),
            (json!({"engine": "hivemq", "credentials": secret}), "credentials"),
            (json!({"engine": "embedded", "tls": secret}), "tls"),
            (json!({"engine": "coap", "credentials": secret}), "credentials"),
            (json!({"engine": "zeromq", "config": "x"}), "config"),
            (json!({"engine": "zeromq", "ports": [5556]}), "ports[0]"),
            (json!({"engine": "ejabberd", "ports": [1883]}), "ports[0]"),
            (json!({"engine": "emqx", "license": secret}), "license"),
            (json!({"engine": "rabbitmq", "license": secret}), "license"),
            (json!({"engine": "nats", "custom": {}}), "custom"),
            (json!({"engine": "nats", "ports": [1883, 1884]}), "ports"),
            (json!({"engine": "emqx", "ports": []}), "ports"),
            (json!({"engine": "emqx", "ports": [1883, 1883]}), "ports[1]"),
            (json!({"engine": "emqx", "ports": [9797]}), "ports[0]"),
            (json!({"engine": "rabbitmq", "ports": [5672]}), "ports[0]"),
            (json!({"engine": "nats", "tls": {"secretName": "../a"}}), "tls.secretName"),
            (json!({"engine": "custom"}), "image"),
            (json!({"engine": "nats", "podTemplate": unshared}), "podTemplate"),
            (json!({"engine": "custom", "image": "a", "replicas": 2}), "replicas"),
            (json!({"engine": "mosquitto", "tls": secret, "config": "listener 8883"}), "config"),
        ] {
            let refusal = refusal(spec);
            assert!(refusal.starts_with(&format!("spec.{field}: ")), "{refusal}");
        }
    }

    #[test]
    fn every_port_of_every_node_is_an_endpoint() {
        let spec = json!({"engine": "rabbitmq", "replicas": 3, "ports": [1883, 1884]});
        assert_eq!(check_broker_cluster(spec), Ok(6));
    }

    #[test]
    fn the_name_must_suit_a_service() {
        let mut cluster = object(json!({"engine": "mosquitto"}));
        assert!(validate(&cluster).is_ok());
        for name in ["1st".into(), "a.b".into(), "a".repeat(53)] {
            cluster.metadata.name = Some(name);
            assert!(validate(&cluster).err().unwrap().to_string().starts_with("metadata.name: "));
        }
    }
}
