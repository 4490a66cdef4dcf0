//! What can differ from one protocol to another.

use super::Protocol;
use crate::base::units::Micros;

/// What a protocol offers, as Throng speaks it. Code asks this, and not which protocol it has.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    /// That of its plain URL scheme. [`crate::Endpoint::transport`] gives that of any URL.
    pub transport: Transport,
    pub connectivity: Connectivity,
    /// The highest QoS level at which a client can publish.
    pub publish_qos: u8,
    /// The highest QoS level at which a client can subscribe.
    pub subscribe_qos: u8,
    pub last_value: LastValue,
    /// How long after it has been acknowledged a subscription may take effect.
    pub subscription_lag: Micros,

    pub(crate) wildcards: Wildcards,
    pub(crate) shared_subscriptions: bool,
    /// Whether a topic can begin with `$`.
    pub(crate) reserved_topics: bool,
    /// Whether a message can have an expiry and user properties.
    pub(crate) message_properties: bool,
    /// Whether a delivery must have the lower of the message's and the subscription's QoS.
    pub(crate) delivery_qos: bool,
    pub(crate) wills: bool,
    pub(crate) persistent_sessions: bool,
    pub(crate) client_ids: bool,
    pub(crate) authentication: Authentication,
    /// Whether a server may pass over a message for a later one on the same topic.
    pub(crate) skips_updates: bool,
    /// The other protocols that some broker is known to exchange its messages with.
    pub(crate) bridges: &'static [Protocol],
    pub(crate) urls: Urls,
}

/// What carries a protocol's packets. TLS may come on top of a stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    Tcp,
    WebSocket,
    Udp,
}

impl Transport {
    /// Whether packets travel one by one, and nothing below the protocol repeats a lost one.
    pub fn is_datagram(self) -> bool {
        match self {
            Self::Tcp | Self::WebSocket => false,
            Self::Udp => true,
        }
    }
}

/// Which sockets a client opens, and to where.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Connectivity {
    /// It dials one endpoint, and does everything there.
    OneSocket,
    /// It dials one port of an endpoint to publish, and another to subscribe.
    SocketPerRole,
}

impl Connectivity {
    /// How many ports of one endpoint its clients dial.
    pub fn ports(self) -> usize {
        match self {
            Self::OneSocket => 1,
            Self::SocketPerRole => 2,
        }
    }
}

/// When a server keeps a topic's last message for later subscribers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LastValue {
    Never,
    /// If it was published with `retain`.
    OnRequest,
    Always,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wildcards {
    None,
    /// A final `#`.
    Prefix,
    /// `+` and `#`.
    All,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Authentication {
    None,
    /// Both or neither.
    NameAndPassword,
    /// Each can come without the other.
    NameOrPassword,
}

/// The URLs that name a protocol's servers.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Urls {
    pub(crate) schemes: &'static [Scheme],
    pub(crate) path: UrlPath,
    /// The parameters that the query can have.
    pub(crate) query: &'static [&'static str],
    /// Whether clients meet only if their URLs have the same path and query.
    pub(crate) name_a_namespace: bool,
    pub(crate) example: &'static str,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Scheme {
    pub(crate) name: &'static str,
    pub(crate) port: u16,
    pub(crate) tls: bool,
    /// The WebSocket subprotocol, if it is carried by one. Its path and query are then free.
    pub(crate) subprotocol: Option<&'static str>,
}

impl Scheme {
    pub(super) const fn plain(name: &'static str, port: u16) -> Self {
        Self { name, port, tls: false, subprotocol: None }
    }

    pub(super) const fn tls(name: &'static str, port: u16) -> Self {
        Self { tls: true, ..Self::plain(name, port) }
    }

    pub(super) const fn websocket(self, subprotocol: &'static str) -> Self {
        Self { subprotocol: Some(subprotocol), ..self }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum UrlPath {
    None,
    VirtualHost,
    /// Segments that come before those of every topic.
    TopicPrefix,
}
