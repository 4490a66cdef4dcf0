//! What differs from one broker to the next. Each engine is one module.

mod coap;
mod custom;
mod ejabberd;
mod embedded;
mod emqx;
mod hivemq;
mod limits;
mod mosquitto;
mod nats;
mod node;
mod rabbitmq;
mod vernemq;
mod zeromq;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use throng_model::Problems;

pub(super) use custom::CustomSpec;
use limits::Release;
pub(crate) use limits::{Lack, Limits};
pub(super) use node::{CONFIG, CREDENTIALS, LICENSE, Node, Readiness, TLS};

use super::{Broker, EngineImages};
use crate::Settings;

#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum EngineName {
    Mosquitto,
    Rabbitmq,
    Nats,
    Emqx,
    Hivemq,
    Vernemq,
    Ejabberd,
    Coap,
    Zeromq,
    Embedded,
    Custom,
}

impl EngineName {
    pub(super) fn engine(self) -> &'static dyn Engine {
        match self {
            Self::Mosquitto => &mosquitto::Mosquitto,
            Self::Rabbitmq => &rabbitmq::RabbitMq,
            Self::Nats => &nats::Nats,
            Self::Emqx => &emqx::Emqx,
            Self::Hivemq => &hivemq::HiveMq,
            Self::Vernemq => &vernemq::VerneMq,
            Self::Ejabberd => &ejabberd::Ejabberd,
            Self::Coap => &coap::Coap,
            Self::Zeromq => &zeromq::ZeroMq,
            Self::Embedded => &embedded::Embedded,
            Self::Custom => &custom::Custom,
        }
    }
}

pub(super) trait Engine: Sync {
    /// Files what this engine cannot do.
    fn check(&self, broker: &Broker, problems: &mut Problems);

    fn node(&self, broker: &Broker, settings: &Settings) -> Node;

    /// What of MQTT it is sure to lack, with this spec and these images in place of the official ones.
    fn limits(&self, _: &Broker, _: &EngineImages) -> Limits {
        Limits::default()
    }

    /// Why a running cluster cannot go from one number of nodes to another, if it cannot.
    fn cannot_resize(&self, _from: u16, _to: u16) -> Option<&'static str> {
        None
    }

    /// What it speaks on the spec's `ports`, and what a LoadTest speaks unless it says otherwise.
    fn service(&self, broker: &Broker) -> Service {
        Service::mqtt(broker)
    }

    /// What else it listens on.
    fn other_ports(&self, _: &Broker) -> Vec<Port> {
        Vec::new()
    }

    /// Which of the fields that only some engines have it takes.
    fn own_fields(&self) -> &'static [&'static str] {
        &[]
    }
}

pub(super) struct Service {
    pub(super) scheme: &'static str,
    pub(super) default_port: u16,
    /// What follows the port in a URL.
    pub(super) query: String,
    pub(super) is_udp: bool,
}

impl Service {
    fn new(scheme: &'static str, default_port: u16) -> Self {
        Self { scheme, default_port, query: String::new(), is_udp: false }
    }

    fn mqtt(broker: &Broker) -> Self {
        if broker.tls.is_some() { Self::new("mqtts", 8883) } else { Self::new("mqtt", 1883) }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Port {
    pub(super) name: &'static str,
    pub(super) number: u16,
    pub(super) role: Role,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Role {
    Internal,
    /// Clients reach it by a URL whose scheme is its name.
    Endpoint,
    /// Clients find it in the URL of another.
    Companion,
}

impl Port {
    fn internal(name: &'static str, number: u16) -> Self {
        Self { name, number, role: Role::Internal }
    }
}

/// The release of the image that an engine runs, if its limits are known.
fn release(broker: &Broker, images: &EngineImages, name: &str, official: &str) -> Option<Release> {
    Release::known(broker.image.as_deref().or(images.get(name)).unwrap_or(official), official)
}

/// Several replicas would be separate brokers, and messages between them would count as lost.
fn refuse_replicas(engine: &str, broker: &Broker, problems: &mut Problems) {
    if broker.replicas > 1 {
        let message =
            format!("{engine} cannot cluster, so its nodes would not share messages; use 1");
        problems.add("spec.replicas", message);
    }
}

fn refuse_ports(engine: &str, broker: &Broker, problems: &mut Problems) {
    if broker.ports.len() > 1 {
        problems.add("spec.ports", format!("{engine} has one listener; name one port"));
    }
}

/// Each of `lacks` is a field, and why the engine has no use for it.
fn refuse_fields(title: &str, lacks: &[(&str, &str)], broker: &Broker, problems: &mut Problems) {
    for (field, why) in lacks {
        let is_set = match *field {
            "config" => broker.config.is_some(),
            "storage" => broker.storage.is_some(),
            "tls" => broker.tls.is_some(),
            _ => broker.credentials.is_some(),
        };
        if is_set {
            problems.add(format!("spec.{field}"), format!("{title} {why}; remove it"));
        }
    }
}

/// What a plain relay has no use for, apart from a configuration.
const BARE: [(&str, &str); 3] =
    [("storage", "stores nothing"), ("tls", "has no TLS"), ("credentials", "admits every client")];

fn require_eula(product: &str, broker: &Broker, problems: &mut Problems) {
    if !broker.accept_eula {
        let message = format!(
            "{product} comes under its vendor's licence agreement; read it, and set this to true if you accept it"
        );
        problems.add("spec.acceptEula", message);
    }
}
