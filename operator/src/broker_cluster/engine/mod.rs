//! What differs from one broker to the next. Each engine is one module.

mod embedded;
mod mosquitto;

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::Container;
use schemars::JsonSchema;
use serde::Deserialize;
use throng_model::Problems;

use super::Broker;
use crate::Settings;

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum EngineName {
    Mosquitto,
    Embedded,
}

impl EngineName {
    pub(super) fn engine(self) -> &'static dyn Engine {
        match self {
            Self::Mosquitto => &mosquitto::Mosquitto,
            Self::Embedded => &embedded::Embedded,
        }
    }
}

pub(super) trait Engine: Sync {
    /// Files what this engine cannot do.
    fn check(&self, broker: &Broker, problems: &mut Problems);

    fn node(&self, broker: &Broker, settings: &Settings) -> Node;
}

/// How one node of a broker is run.
#[derive(Default)]
pub(super) struct Node {
    /// The image and the command. The name, ports, probe and mounts are added to it.
    pub(super) container: Container,
    /// For an image that names no numeric user.
    pub(super) user: Option<i64>,
    /// Configuration files by name, and the folder that they appear in.
    pub(super) files: BTreeMap<String, String>,
    pub(super) config_folder: Option<&'static str>,
    /// A folder that it may write to.
    pub(super) data_folder: Option<&'static str>,
}

/// Several replicas would be separate brokers, and messages between them would count as lost.
fn refuse_replicas(engine: &str, broker: &Broker, problems: &mut Problems) {
    if broker.replicas > 1 {
        let message =
            format!("{engine} cannot cluster, so its nodes would not share messages; use 1");
        problems.add("spec.replicas", message);
    }
}
