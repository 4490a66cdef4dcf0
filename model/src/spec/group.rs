//! The `groups` of a spec.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{AmqpSpec, CoapSpec, MAX_TOPICS, PublishSpec, Scalar, XmppSpec, ZmqSpec, scalars};
use crate::address::template::MAX_TEMPLATE_LENGTH;
use crate::base::protocol::Protocol;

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
    /// What the clients speak: mqtt, amqp, coap, xmpp or zmq. Default: the target's protocol.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protocol: Option<Protocol>,
    /// Settings for when the group speaks MQTT.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mqtt: Option<MqttSpec>,
    /// Settings for when the group speaks AMQP 0-9-1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amqp: Option<AmqpSpec>,
    /// Settings for when the group speaks CoAP.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coap: Option<CoapSpec>,
    /// Settings for when the group speaks XMPP.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub xmpp: Option<XmppSpec>,
    /// Settings for when the group speaks ZeroMQ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub zmq: Option<ZmqSpec>,
    /// Makes a client whose connection drops connect and subscribe again. Default: it stays away.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reconnect: Option<ReconnectSpec>,
    /// Makes clients leave and come back by themselves.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub churn: Option<ChurnSpec>,
    /// Each client's link to the broker. Default: as good as the generator's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network: Option<super::NetworkSpec>,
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
    /// How long the broker keeps the session of a client that is away. MQTT 5 only. Default: 0s,
    /// or 1h if cleanStart is false.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub session_expiry: Option<String>,
    /// The most unacknowledged deliveries that a client takes. MQTT 5 only.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 65535))]
    pub receive_maximum: Option<u16>,
    /// How long a client waits for an acknowledgement before it gives the connection up.
    /// Default: 30s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub ack_timeout: Option<String>,
    /// How long a client takes to acknowledge a delivery, as a slow consumer does. Default: 0s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub ack_delay: Option<String>,
    /// What the broker publishes for a client whose connection ends without a goodbye.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub will: Option<WillSpec>,
    /// Names and values sent on connecting. MQTT 5 only.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub user_properties: BTreeMap<String, String>,
}

/// What the broker publishes for a client whose connection ends without a goodbye.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct WillSpec {
    /// A topic template.
    #[schemars(length(min = 1, max = MAX_TEMPLATE_LENGTH))]
    pub topic: String,
    /// 0, 1 or 2. Default: 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 2))]
    pub qos: Option<u8>,
    /// Whether the broker keeps it as the topic's last message. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retain: Option<bool>,
    /// Its text. Default: 16 bytes that identify the run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payload: Option<String>,
}

/// The waits before attempts to connect again. Each is drawn from the upper half of its length.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct ReconnectSpec {
    /// The first wait. It doubles with each failure. Default: 1s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub after: Option<String>,
    /// The longest wait. Default: 30s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub up_to: Option<String>,
}

/// Clients that leave and come back by themselves, during wait and publish phases.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct ChurnSpec {
    /// How long a client stays, on average. The times are exponential.
    #[schemars(schema_with = "scalars::duration")]
    pub every: String,
    /// How long it is away. Default: 1s.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "scalars::duration")]
    pub away: Option<String>,
    /// Whether it closes its socket without a goodbye. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abrupt: Option<bool>,
}

/// One subscription of each client of the group.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct SubscribeSpec {
    /// A topic filter template, such as "plant/+/temperature", "plant/{i}/#" or
    /// "$share/workers/plant/#". A share's name is a template too.
    #[schemars(length(min = 1, max = MAX_TEMPLATE_LENGTH))]
    pub topic: String,
    /// 0, 1 or 2. Default: 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 2))]
    pub qos: Option<u8>,
}
