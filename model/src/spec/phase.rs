//! The `phases` of a spec.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{MAX_GROUPS, scalars};

/// One step of the run: exactly one of connect, wait, publish, subscribe, unsubscribe and disconnect.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "[has(self.connect), has(self.wait), has(self.publish), has(self.subscribe), has(self.unsubscribe), has(self.disconnect)].exists_one(set, set)",
    "message": "set exactly one of connect, wait, publish, subscribe, unsubscribe and disconnect; write `connect: {}` for its defaults",
}]))]
#[non_exhaustive]
pub struct PhaseSpec {
    /// Connects clients and makes their subscriptions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub connect: Option<ConnectPhase>,
    /// Holds the connections for this long.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub wait: Option<String>,
    /// Sends the groups' messages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub publish: Option<PublishPhase>,
    /// Makes the subscriptions again, after an unsubscribe phase.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subscribe: Option<PacedPhase>,
    /// Ends the clients' subscriptions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unsubscribe: Option<PacedPhase>,
    /// Disconnects clients.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disconnect: Option<DisconnectPhase>,
    /// The same as `groups` inside the action.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_GROUPS))]
    pub groups: Option<Vec<String>>,
}

/// Connects clients and makes their subscriptions.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!(has(self.over) && has(self.rate))",
    "message": "set over or rate, not both",
}]))]
#[non_exhaustive]
pub struct ConnectPhase {
    /// The time over which the clients are spread evenly.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub over: Option<String>,
    /// Connections a second, in total, in place of `over`. Default: 1000.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// How long one client may take to connect and subscribe. Default: 10s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub timeout: Option<String>,
    /// The longest wait afterwards for messages that were queued while the clients were away.
    /// Default: 5s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub drain: Option<String>,
    /// The groups that connect. Default: all that are not connected.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_GROUPS))]
    pub groups: Option<Vec<String>>,
}

/// Sends the groups' messages.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct PublishPhase {
    /// How long. Each client sends duration / every messages, rounded down. Default: what a
    /// fixed `count` takes, or else 30s or the longest gap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub duration: Option<String>,
    /// The first part of the duration, such as 10s or 5%, that latency and throughput leave out.
    /// Default: none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration_or_percent")]
    pub warmup: Option<String>,
    /// The longest wait afterwards for messages that are still under way. Default: 5s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub drain: Option<String>,
    /// The groups that publish. Default: all that are connected and have something to publish.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_GROUPS))]
    pub groups: Option<Vec<String>>,
}

/// Disconnects clients.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!(has(self.over) && has(self.rate))",
    "message": "set over or rate, not both",
}]))]
#[non_exhaustive]
pub struct DisconnectPhase {
    /// The time over which the clients are spread evenly.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub over: Option<String>,
    /// Disconnections a second, in total, in place of `over`. Default: 1000.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// Whether they close their sockets without a goodbye, which sets off wills. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abrupt: Option<bool>,
    /// The groups that disconnect. Default: all that are connected.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_GROUPS))]
    pub groups: Option<Vec<String>>,
}

/// Changes the subscriptions of clients.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct PacedPhase {
    /// The time over which the clients are spread evenly.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub over: Option<String>,
    /// Clients a second, in total, in place of `over`. Default: 1000.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// The groups that act. Default: all that can.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_GROUPS))]
    pub groups: Option<Vec<String>>,
}
