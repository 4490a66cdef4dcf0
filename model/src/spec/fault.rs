//! The `faults` of a spec.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{MAX_GROUPS, Scalar, scalars};

/// Something that goes wrong on purpose: exactly one of killPod, restart, upgrade, scale, cutLinks
/// and dropClients. The first four need a BrokerCluster as the target.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct FaultSpec {
    /// When, counted from the start of its phase, such as 20s.
    #[schemars(schema_with = "scalars::duration")]
    pub at: String,
    /// Its phase's position in `phases`, from 0. Default: the first publish phase, or else the
    /// first wait.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase: Option<u32>,
    /// Deletes one of the broker's pods, with no time to shut down.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kill_pod: Option<KillPodSpec>,
    /// Restarts the broker's nodes one after another. Write `restart: {}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub restart: Option<RestartSpec>,
    /// Sets the BrokerCluster's image, which restarts its nodes one after another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upgrade: Option<UpgradeSpec>,
    /// Sets the BrokerCluster's replicas.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale: Option<ScaleSpec>,
    /// Lets nothing pass between some groups and the broker for a while.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cut_links: Option<CutLinksSpec>,
    /// Closes many connections at once, with no goodbye.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drop_clients: Option<DropClientsSpec>,
}

/// Which pod to kill.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct KillPodSpec {
    /// The node's number, from 0. Default: 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<u16>,
}

/// A rolling restart has no settings.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RestartSpec {}

/// What to upgrade to. The BrokerCluster keeps it after the run.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct UpgradeSpec {
    /// The container image.
    #[schemars(length(min = 1, max = 1024))]
    pub image: String,
}

/// What to scale to. The BrokerCluster keeps it after the run.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ScaleSpec {
    /// The number of nodes.
    #[schemars(range(min = 1))]
    pub replicas: u16,
}

/// Whose links to cut, and for how long.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct CutLinksSpec {
    /// How long. It must end within the phase.
    #[schemars(schema_with = "scalars::duration")]
    pub duration: String,
    /// The groups. Default: all that are connected.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_GROUPS))]
    pub groups: Option<Vec<String>>,
}

/// Which clients to drop. They come back as their group's `reconnect` says.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DropClientsSpec {
    /// The share of each group, such as 30%. Default: 100%.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub share: Option<Scalar>,
    /// The groups. Default: all that are connected.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_GROUPS))]
    pub groups: Option<Vec<String>>,
}
