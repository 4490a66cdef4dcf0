//! A group's settings for the protocols other than MQTT. Each applies only while the group speaks
//! its protocol, so that one file can serve several targets.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::scalars;

/// Settings for when the group speaks AMQP 0-9-1.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct AmqpSpec {
    /// The heartbeat interval, in whole seconds; 0s turns heartbeats off. Default: 60s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub heartbeat: Option<String>,
    /// The most unacknowledged deliveries that a consumer at QoS 1 takes. Default: no limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 65535))]
    pub prefetch: Option<u16>,
    /// How long a client waits for a confirm before it gives the connection up. Default: 30s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub ack_timeout: Option<String>,
    /// How long a client takes to acknowledge a delivery, as a slow consumer does. Default: 0s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub ack_delay: Option<String>,
}

/// Settings for when the group speaks CoAP.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct CoapSpec {
    /// After this much silence a client registers its observations again, or pings; 0s turns that
    /// off. Default: 60s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub keep_alive: Option<String>,
    /// The least wait before the first retransmission. It doubles with each. Default: 2s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub ack_timeout: Option<String>,
    /// How often a confirmable message is sent again before the client gives up. Default: 4.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 10))]
    pub max_retransmit: Option<u8>,
    /// The most confirmable messages that a client has unanswered. Default: 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 256))]
    pub nstart: Option<u16>,
    /// Larger payloads go block-wise. A power of two from 16 to 1024. Default: 1024.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 16, max = 1024))]
    pub block_size: Option<u16>,
}

/// Settings for when the group speaks XMPP.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct XmppSpec {
    /// The SASL mechanism. Default: ANONYMOUS with no credentials, and otherwise the strongest
    /// that the server offers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mechanism: Option<Mechanism>,
    /// The longest a client stays silent before it pings; 0s turns pings off. Default: 60s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub keep_alive: Option<String>,
    /// How long a client waits for an answer before it gives the connection up. Default: 30s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub ack_timeout: Option<String>,
}

/// A SASL mechanism.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub enum Mechanism {
    #[serde(rename = "ANONYMOUS")]
    Anonymous,
    #[serde(rename = "PLAIN")]
    Plain,
    #[serde(rename = "SCRAM-SHA-1")]
    ScramSha1,
    #[serde(rename = "SCRAM-SHA-256")]
    ScramSha256,
    #[serde(rename = "SCRAM-SHA-512")]
    ScramSha512,
}

impl Mechanism {
    pub fn name(self) -> &'static str {
        match self {
            Self::Anonymous => "ANONYMOUS",
            Self::Plain => "PLAIN",
            Self::ScramSha1 => "SCRAM-SHA-1",
            Self::ScramSha256 => "SCRAM-SHA-256",
            Self::ScramSha512 => "SCRAM-SHA-512",
        }
    }
}

/// Settings for when the group speaks ZeroMQ.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct ZmqSpec {
    /// The time between a client's pings; 0s turns them off. Default: 60s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub heartbeat: Option<String>,
}
