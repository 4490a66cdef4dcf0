//! The protocols that clients can speak, and what each offers.

pub(crate) mod capabilities;

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::units::MILLISECOND;
use capabilities::{
    Authentication, Capabilities, Connectivity, LastValue, Scheme, Transport, UrlPath, Urls,
    Wildcards,
};

/// What the clients speak: mqtt, amqp, coap, xmpp or zmq.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Protocol {
    Mqtt,
    Amqp,
    Coap,
    Xmpp,
    Zmq,
}

impl Protocol {
    pub const ALL: &'static [Self] = &[Self::Mqtt, Self::Amqp, Self::Coap, Self::Xmpp, Self::Zmq];

    /// Its name in a spec, which is also its plain URL scheme.
    pub fn name(self) -> &'static str {
        self.capabilities().urls.schemes[0].name
    }

    pub fn capabilities(self) -> &'static Capabilities {
        match self {
            Self::Mqtt => &MQTT,
            Self::Amqp => &AMQP,
            Self::Coap => &COAP,
            Self::Xmpp => &XMPP,
            Self::Zmq => &ZMQ,
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Mqtt => "MQTT",
            Self::Amqp => "AMQP",
            Self::Coap => "CoAP",
            Self::Xmpp => "XMPP",
            Self::Zmq => "ZeroMQ",
        })
    }
}

static MQTT: Capabilities = Capabilities {
    transport: Transport::Tcp,
    connectivity: Connectivity::OneSocket,
    publish_qos: 2,
    subscribe_qos: 2,
    last_value: LastValue::OnRequest,
    subscription_lag: 0,
    wildcards: Wildcards::All,
    shared_subscriptions: true,
    reserved_topics: true,
    message_properties: true,
    delivery_qos: true,
    wills: true,
    persistent_sessions: true,
    client_ids: true,
    authentication: Authentication::NameOrPassword,
    skips_updates: false,
    bridges: &[Protocol::Amqp],
    urls: Urls {
        schemes: &[
            Scheme::plain("mqtt", 1883),
            Scheme::tls("mqtts", 8883),
            Scheme::plain("ws", 80).websocket("mqtt"),
            Scheme::tls("wss", 443).websocket("mqtt"),
        ],
        path: UrlPath::None,
        query: &[],
        name_a_namespace: false,
        example: "mqtt://127.0.0.1:1883",
    },
};

static AMQP: Capabilities = Capabilities {
    transport: Transport::Tcp,
    connectivity: Connectivity::OneSocket,
    publish_qos: 1,
    subscribe_qos: 1,
    last_value: LastValue::Never,
    subscription_lag: 0,
    wildcards: Wildcards::All,
    shared_subscriptions: true,
    reserved_topics: false,
    message_properties: true,
    delivery_qos: false,
    wills: false,
    persistent_sessions: false,
    client_ids: true,
    authentication: Authentication::NameAndPassword,
    skips_updates: false,
    bridges: &[Protocol::Mqtt],
    urls: Urls {
        schemes: &[Scheme::plain("amqp", 5672), Scheme::tls("amqps", 5671)],
        path: UrlPath::VirtualHost,
        query: &["exchange"],
        name_a_namespace: true,
        example: "amqp://127.0.0.1:5672/VHOST",
    },
};

static COAP: Capabilities = Capabilities {
    transport: Transport::Udp,
    connectivity: Connectivity::OneSocket,
    publish_qos: 1,
    subscribe_qos: 1,
    last_value: LastValue::Always,
    subscription_lag: 0,
    wildcards: Wildcards::None,
    shared_subscriptions: false,
    reserved_topics: false,
    message_properties: false,
    delivery_qos: false,
    wills: false,
    persistent_sessions: false,
    client_ids: false,
    authentication: Authentication::None,
    skips_updates: true,
    bridges: &[],
    urls: Urls {
        schemes: &[Scheme::plain("coap", 5683)],
        path: UrlPath::TopicPrefix,
        query: &[],
        name_a_namespace: true,
        example: "coap://127.0.0.1:5683",
    },
};

static XMPP: Capabilities = Capabilities {
    transport: Transport::Tcp,
    connectivity: Connectivity::OneSocket,
    publish_qos: 1,
    subscribe_qos: 0,
    last_value: LastValue::OnRequest,
    subscription_lag: 0,
    wildcards: Wildcards::None,
    shared_subscriptions: false,
    reserved_topics: false,
    message_properties: false,
    delivery_qos: false,
    wills: false,
    persistent_sessions: false,
    client_ids: true,
    authentication: Authentication::NameAndPassword,
    skips_updates: false,
    bridges: &[],
    urls: Urls {
        schemes: &[Scheme::plain("xmpp", 5222)],
        path: UrlPath::None,
        query: &["domain", "service", "starttls"],
        name_a_namespace: true,
        example: "xmpp://127.0.0.1:5222?domain=localhost",
    },
};

static ZMQ: Capabilities = Capabilities {
    transport: Transport::Tcp,
    connectivity: Connectivity::SocketPerRole,
    publish_qos: 0,
    subscribe_qos: 0,
    last_value: LastValue::Never,
    // A busy libzmq applies a subscription up to a millisecond after it has handed it on.
    subscription_lag: 10 * MILLISECOND,
    wildcards: Wildcards::Prefix,
    shared_subscriptions: false,
    reserved_topics: false,
    message_properties: false,
    delivery_qos: false,
    wills: false,
    persistent_sessions: false,
    client_ids: false,
    authentication: Authentication::None,
    skips_updates: false,
    bridges: &[],
    urls: Urls {
        schemes: &[Scheme::plain("zmq", 5555)],
        path: UrlPath::None,
        query: &["sub"],
        name_a_namespace: false,
        example: "zmq://127.0.0.1:5555?sub=5556",
    },
};

#[cfg(test)]
mod tests;
