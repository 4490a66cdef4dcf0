//! The `groups` of a spec.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{MAX_TEMPLATE_LENGTH, MAX_TOPICS, Scalar, scalars};

/// Clients that behave alike. In its templates, {i} is a client's number, from 0.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct GroupSpec {
    /// The group's name in phases, thresholds and results.
    #[schemars(length(min = 1, max = 63))]
    pub name: String,
    /// How many clients. Each holds one connection.
    #[schemars(range(min = 1))]
    pub count: u64,
    /// A template for client ids, such as "sensor-{i:05}". Default: the group's name and "-{i}".
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_TEMPLATE_LENGTH))]
    pub client_id: Option<String>,
    /// How the clients log in. Default: with no user name or password.
    #[serde(default, deserialize_with = "super::target::discreetly")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub credentials: Option<super::CredentialsSpec>,
    /// MQTT connection options.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mqtt: Option<MqttSpec>,
    /// What each client sends during a publish phase.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_TOPICS))]
    pub publish: Vec<PublishSpec>,
    /// What each client subscribes to as it connects.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_TOPICS))]
    pub subscribe: Vec<SubscribeSpec>,
}

/// MQTT connection options.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct MqttSpec {
    /// "3.1.1" or "5". Default: "5".
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Scalar>,
    /// The longest a client stays silent before it pings, in whole seconds; 0s turns pings off.
    /// Default: 60s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub keep_alive: Option<String>,
    /// Whether the broker discards an earlier session of the same client id. Default: true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clean_start: Option<bool>,
}

/// One stream of messages from each client of the group.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct PublishSpec {
    /// A topic template, such as "plant/{i}/temperature".
    #[schemars(length(min = 1, max = MAX_TEMPLATE_LENGTH))]
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "!self.contains('#')",
        "message": "a publish topic cannot hold the wildcard #",
    }]))]
    pub topic: String,
    /// 0, 1 or 2. Default: 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 2))]
    pub qos: Option<u8>,
    /// The time between two messages of one client. Clients are spread evenly over it. Default: 1s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub every: Option<String>,
    /// What each message holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payload: Option<PayloadSpec>,
}

/// What each message holds.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct PayloadSpec {
    /// Bytes, such as 256 or 2KiB, including the 16 that identify the message. Default: 64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<Scalar>,
}

/// One subscription of each client of the group.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct SubscribeSpec {
    /// A topic filter template, such as "plant/+/temperature" or "plant/{i}/#".
    #[schemars(length(min = 1, max = MAX_TEMPLATE_LENGTH))]
    pub topic: String,
    /// 0, 1 or 2. Default: 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 2))]
    pub qos: Option<u8>,
}
