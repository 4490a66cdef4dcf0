//! The protocols that clients can speak.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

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
    /// Its name in a spec, which is also its plain URL scheme.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mqtt => "mqtt",
            Self::Amqp => "amqp",
            Self::Coap => "coap",
            Self::Xmpp => "xmpp",
            Self::Zmq => "zmq",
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
