//! MQTT's failure codes by name, and what to do about each.

use throng_model::MqttVersion;

use super::decode::Reason;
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

pub(super) const USE_3_1_1: &str = "set the group's mqtt.version to \"3.1.1\"";
pub(super) const LOWER_QOS: &str = "lower `qos`, or let the broker take more";
pub(super) const SMALLER_PACKETS: &str =
    "shorten the payload, topic or properties, or raise the broker's limit";
pub(super) const NO_RETAIN: &str = "remove `retain`, or turn it on in the broker";
pub(super) const NO_WILDCARDS: &str =
    "subscribe to full topics, or turn wildcards on in the broker";
pub(super) const NO_SHARES: &str = "remove $share from the topic, or turn it on in the broker";
pub(super) const SEE_LOG: &str = "see the broker's log";
pub(crate) const CHECK_FILTER: &str =
    "check that the broker takes the group's filters and QoS, and that its access rules allow them";

// For a broker that does not answer a CONNECT.
pub(super) const AFTER_HANG_UP: &str =
    "check the URL's scheme and port, the group's `credentials`, and the broker's log";
pub(super) const AFTER_HANG_UP_ON_SOME: &str =
    "it has admitted others, so see its limits and its log";
pub(super) const AFTER_HANG_UP_ON_5: &str = "if the broker has no MQTT 5, set the group's \
    mqtt.version to \"3.1.1\", and otherwise check the URL's scheme and port, and the broker's log";
pub(super) const AFTER_SILENCE_TO_5: &str = "check that the broker is up at that address and, if \
    it has no MQTT 5, set the group's mqtt.version to \"3.1.1\"";

/// Such as "connect refused: not authorized (0x87)".
pub(super) fn connect_refused(reason: Reason<'_>, version: MqttVersion) -> ConnectionError {
    // MQTT 3.1.1 has codes of its own for five of the failures.
    let meaning = match reason.code {
        code @ 1..=5 => [0x84, 0x85, 0x88, 0x86, 0x87][usize::from(code) - 1],
        code => code,
    };
    let remedy = match (meaning, version) {
        (0x84, MqttVersion::V5) => USE_3_1_1,
        (0x84, MqttVersion::V311) => "set the group's mqtt.version to \"5\"",
        (0x87, _) => "check the group's `credentials`, and whom the broker admits",
        (0x90, _) => "change mqtt.will.topic",
        (0x95, _) => "shorten the will or mqtt.userProperties, or raise the broker's limit",
        _ => remedy(meaning),
    };
    explained("connect refused", meaning, reason).with_remedy(remedy)
}

/// For any other packet that has a reason.
pub(super) fn cause(what: &str, reason: Reason<'_>) -> ConnectionError {
    explained(what, reason.code, reason).with_remedy(remedy(reason.code))
}

fn explained(what: &str, meaning: u8, Reason { code, words }: Reason<'_>) -> ConnectionError {
    let name = match meaning {
        0 => "normal disconnection",
        _ => FAILURES
            .get(usize::from(meaning.wrapping_sub(FIRST_FAILURE)))
            .unwrap_or(&"unknown reason"),
    };
    ConnectionError::new(format!("{what}: {name} (0x{code:02X})")).quoting(&words.text())
}

fn remedy(code: u8) -> &'static str {
    match code {
        0x85 => "give the group a `clientId` that the broker takes",
        0x86 | 0x8C => "check the group's `credentials`",
        0x87 => "let the group use the topic in the broker's access rules",
        0x8A => "lift the ban in the broker, or use other client ids",
        0x8D => "raise mqtt.keepAlive, and check that the workers and the network keep up",
        0x8E => "another client has the same id, so change `clientId` or stop that client",
        0x8F | 0x90 => "use a topic that the broker takes",
        0x95 => SMALLER_PACKETS,
        0x89 | 0x96 | 0x97 => "lower the load, or raise the broker's limits",
        0x9A => NO_RETAIN,
        0x9B => LOWER_QOS,
        0x9C | 0x9D => "put the other server in target.urls",
        0x9E => NO_SHARES,
        0x9F => "slow the `connect` phase down, or raise the broker's limit",
        0xA0 => "give the group `reconnect`, or raise the broker's limit",
        0xA2 => NO_WILDCARDS,
        _ => SEE_LOG,
    }
}
