//! Any image that speaks MQTT. It gets the same files and variables as the other engines.

use k8s_openapi::api::core::v1::Container;
use schemars::JsonSchema;
use serde::Deserialize;
use throng_model::Problems;

use super::{Engine, Node, Readiness};
use crate::Settings;
use crate::broker_cluster::Broker;

/// How to run the image of engine `custom`.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct CustomSpec {
    /// In place of the image's entry point and arguments.
    #[schemars(length(min = 1, max = 256))]
    command: Option<Vec<String>>,
    /// The user to run as, for an image that names no numeric one other than root.
    #[schemars(range(min = 1, max = 2_147_483_647))]
    user: Option<u32>,
    /// An HTTP readiness probe. Default: a TCP connection to the first of `ports`.
    probe: Option<ProbeSpec>,
    /// Whether the image joins its nodes into one cluster. More than 1 replica needs this.
    clusters: Option<bool>,
}

/// A GET that succeeds once a node is ready.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ProbeSpec {
    /// The port to ask.
    #[schemars(range(min = 1))]
    port: u16,
    /// The path to ask for, such as /healthz.
    #[schemars(length(max = 1024))]
    path: String,
}

pub(super) struct Custom;

impl Engine for Custom {
    fn check(&self, broker: &Broker, problems: &mut Problems) {
        if broker.image.is_none() {
            problems.add("spec.image", "engine custom has no default image; name one");
        }
        let clusters = broker.custom.as_ref().and_then(|custom| custom.clusters);
        if broker.replicas > 1 && clusters != Some(true) {
            let message = "Throng cannot cluster an image that it does not know; \
                use 1, or set spec.custom.clusters if the image does so itself";
            problems.add("spec.replicas", message);
        }
    }

    fn own_fields(&self) -> &'static [&'static str] {
        &["custom", "license"]
    }

    fn node(&self, broker: &Broker, _: &Settings) -> Node {
        let CustomSpec { command, user, probe, .. } = broker.custom.clone().unwrap_or_default();
        Node {
            container: Container { image: broker.image.clone(), command, ..Container::default() },
            user: user.map(i64::from),
            files: broker.config.iter().map(|text| ("config".into(), text.clone())).collect(),
            data_folder: Some("/data"),
            readiness: probe
                .map(|probe| Readiness::Http(probe.port, probe.path))
                .unwrap_or_default(),
            ..Node::default()
        }
    }
}
