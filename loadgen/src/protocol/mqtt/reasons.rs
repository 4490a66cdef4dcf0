//! MQTT's failure codes by name.

use crate::base::error::ConnectionError;

/// Codes from here up are failures in MQTT 5, and in a 3.1.1 SUBACK.
pub(super) const FIRST_FAILURE: u8 = 0x80;

/// Names from 0x80 up, in order.
const FAILURES: [&str; 35] = [
    "unspecified error",
    "malformed packet",
    "protocol error",
    "implementation specific error",
    "unsupported protocol version",
    "client identifier not valid",
    "bad user name or password",
    "not authorized",
    "server unavailable",
    "server busy",
    "banned",
    "server shutting down",
    "bad authentication method",
    "keep alive timeout",
    "session taken over",
    "topic filter invalid",
    "topic name invalid",
    "packet identifier in use",
    "packet identifier not found",
    "receive maximum exceeded",
    "topic alias invalid",
    "packet too large",
    "message rate too high",
    "quota exceeded",
    "administrative action",
    "payload format invalid",
    "retain not supported",
    "QoS not supported",
    "use another server",
    "server moved",
    "shared subscriptions not supported",
    "connection rate exceeded",
    "maximum connect time",
    "subscription identifiers not supported",
    "wildcard subscriptions not supported",
];

/// Such as "connect refused: not authorized (0x87)".
pub(super) fn cause(what: &str, code: u8) -> ConnectionError {
    let name = match code {
        0 => "normal disconnection",
        // MQTT 3.1.1's own CONNACK codes.
        1 => "unsupported protocol version",
        2 => "client identifier not valid",
        3 => "server unavailable",
        4 => "bad user name or password",
        5 => "not authorized",
        _ => {
            FAILURES.get(usize::from(code.wrapping_sub(FIRST_FAILURE))).unwrap_or(&"unknown reason")
        }
    };
    ConnectionError::new(format!("{what}: {name} (0x{code:02X})"))
}
