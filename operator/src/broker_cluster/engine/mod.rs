//! What differs from one broker to the next. Each engine is one module.

mod custom;
mod embedded;
mod emqx;
mod hivemq;
mod mosquitto;
mod nats;
mod node;
mod rabbitmq;
mod vernemq;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use throng_model::Problems;

pub(super) use custom::CustomSpec;
pub(super) use node::{CONFIG, CREDENTIALS, LICENSE, Node, Readiness, TLS};

use super::Broker;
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
            Self::Embedded => &embedded::Embedded,
            Self::Custom => &custom::Custom,
        }
    }
}

pub(super) trait Engine: Sync {
    /// Files what this engine cannot do.
    fn check(&self, broker: &Broker, problems: &mut Problems);

    fn node(&self, broker: &Broker, settings: &Settings) -> Node;

    /// Why a running cluster cannot go from one number of nodes to another, if it cannot.
    fn cannot_resize(&self, _from: u16, _to: u16) -> Option<&'static str> {
        None
    }

    /// What it listens on besides MQTT.
    fn other_ports(&self, _: &Broker) -> Vec<Port> {
        Vec::new()
    }

    /// Which of the fields that only some engines have it takes.
    fn own_fields(&self) -> &'static [&'static str] {
        &[]
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Port {
    pub(super) name: &'static str,
    pub(super) number: u16,
    /// Whether clients use it. Its name is then their URL's scheme.
    pub(super) for_clients: bool,
}

impl Port {
    fn internal(name: &'static str, number: u16) -> Self {
        Self { name, number, for_clients: false }
    }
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
        problems.add("spec.ports", format!("{engine} has one MQTT listener; name one port"));
    }
}

fn require_eula(product: &str, broker: &Broker, problems: &mut Problems) {
    if !broker.accept_eula {
        let message = format!(
            "{product} comes under its vendor's licence agreement; read it, and set this to true if you accept it"
        );
        problems.add("spec.acceptEula", message);
    }
}
