//! The `network` of a group.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{MAX_NETWORK_CHANGES, Scalar, scalars};

/// The link that each client of the group has to the broker. Values apply in each direction.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct NetworkSpec {
    /// How long a packet takes one way. Default: 0s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub delay: Option<String>,
    /// The most by which a packet's delay is longer or shorter. Default: 0s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub jitter: Option<String>,
    /// Bits a second for each client, such as 100kbit or 2Mbit. Default: unlimited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bandwidth: Option<Scalar>,
    /// The share of packets that are dropped, such as 5%. Over TCP it takes NET_ADMIN. Default: 0%.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss: Option<Scalar>,
    /// What differs from the client to the broker.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub up: Option<DirectionSpec>,
    /// What differs from the broker to the client.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub down: Option<DirectionSpec>,
    /// Changes over time, in order. What an entry does not set stays as it was.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_NETWORK_CHANGES))]
    pub series: Vec<NetworkChangeSpec>,
}

/// One direction of a link.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct DirectionSpec {
    /// How long a packet takes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay: Option<String>,
    /// The most by which a packet's delay is longer or shorter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter: Option<String>,
    /// Bits a second for each client, such as 100kbit, or unlimited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bandwidth: Option<Scalar>,
    /// The share of packets that are dropped, such as 5%.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss: Option<Scalar>,
}

// Its durations have no rule in the schema: for so many entries, that would exceed the API
// server's budget for rules.
/// A change to a link.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct NetworkChangeSpec {
    /// When, counted from the start of the first phase, such as 30s.
    pub at: String,
    /// How long a packet takes one way.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay: Option<String>,
    /// The most by which a packet's delay is longer or shorter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter: Option<String>,
    /// Bits a second for each client, such as 100kbit, or unlimited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bandwidth: Option<Scalar>,
    /// The share of packets that are dropped, such as 5%.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss: Option<Scalar>,
    /// What differs from the client to the broker.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub up: Option<DirectionSpec>,
    /// What differs from the broker to the client.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub down: Option<DirectionSpec>,
}
