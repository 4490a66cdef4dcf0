//! Checked MQTT options.

use std::collections::BTreeMap;

use super::groups::check_qos;
use crate::address::topic::Topic;
use crate::base::problem::Problems;
use crate::base::units::{Micros, SECOND, parse_duration, parse_positive_duration};
use crate::spec::{GroupSpec, WillSpec};
use crate::workload::qos::Qos;

const DEFAULT_SESSION_EXPIRY: u32 = 3600;
/// They travel in a packet's header, which a subscriber has to hold whole.
const MAX_PROPERTY_BYTES: usize = 32 << 10;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MqttOptions {
    pub version: MqttVersion,
    pub keep_alive_seconds: u16,
    pub clean_start: bool,
    /// How long the broker keeps a session after its connection. `u32::MAX` is for ever.
    pub session_expiry_seconds: u32,
    pub receive_maximum: Option<u16>,
    pub ack_timeout: Micros,
    pub ack_delay: Micros,
    pub will: Option<Will>,
    pub user_properties: Vec<(String, String)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MqttVersion {
    V311,
    V5,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Will {
    pub topic: Topic,
    pub qos: Qos,
    pub retain: bool,
    /// The user's own text, in place of a stamp.
    pub payload: Option<String>,
}

impl MqttOptions {
    /// Whether the broker keeps subscriptions and messages while the client is away.
    pub fn is_persistent(&self) -> bool {
        self.session_expiry_seconds > 0
    }
}

/// `path` is the group's.
pub(super) fn check(path: &str, group: &GroupSpec, problems: &mut Problems) -> Option<MqttOptions> {
    let at = |field: &str| format!("{path}.mqtt.{field}");
    let spec = group.mqtt.clone().unwrap_or_default();
    let version = match spec.version.as_ref().map(ToString::to_string).as_deref() {
        None | Some("5" | "5.0") => Ok(MqttVersion::V5),
        Some("3.1.1") => Ok(MqttVersion::V311),
        Some(other) => Err(format!("`{other}` is not supported; write \"3.1.1\" or \"5\"")),
    };
    let version = problems.check(&at("version"), version);
    if version == Some(MqttVersion::V311) {
        refuse_newer_features(path, group, problems);
    }
    let keep_alive =
        parse_duration(spec.keep_alive.as_deref().unwrap_or("60s")).and_then(whole_seconds);
    let keep_alive = keep_alive.and_then(|seconds| {
        u16::try_from(seconds).map_err(|_| "must be at most 65535s".to_owned())
    });
    let keep_alive = problems.check(&at("keepAlive"), keep_alive);
    let clean_start = spec.clean_start.unwrap_or(true);
    let session_expiry = match spec.session_expiry.as_deref() {
        Some(text) => parse_duration(text).and_then(whole_seconds),
        None if clean_start => Ok(0),
        None => {
            Ok(if version == Some(MqttVersion::V311) { u32::MAX } else { DEFAULT_SESSION_EXPIRY })
        }
    };
    let session_expiry = problems.check(&at("sessionExpiry"), session_expiry);
    if spec.receive_maximum == Some(0) {
        problems.add(at("receiveMaximum"), "must be at least 1");
    }
    let ack_timeout = problems.check(
        &at("ackTimeout"),
        parse_positive_duration(spec.ack_timeout.as_deref().unwrap_or("30s")),
    );
    let ack_delay =
        problems.check(&at("ackDelay"), parse_duration(spec.ack_delay.as_deref().unwrap_or("0s")));
    let user_properties =
        problems.check(&at("userProperties"), check_properties(&spec.user_properties));
    let will = match &spec.will {
        Some(will) => Some(check_will(&at("will"), will, problems)?),
        None => None,
    };
    Some(MqttOptions {
        version: version?,
        keep_alive_seconds: keep_alive?,
        clean_start,
        session_expiry_seconds: session_expiry?,
        receive_maximum: spec.receive_maximum,
        ack_timeout: ack_timeout?,
        ack_delay: ack_delay?,
        will,
        user_properties: user_properties?,
    })
}

fn refuse_newer_features(path: &str, group: &GroupSpec, problems: &mut Problems) {
    let mut used = Vec::new();
    if let Some(mqtt) = &group.mqtt {
        used.push(("mqtt.sessionExpiry".to_owned(), mqtt.session_expiry.is_some()));
        used.push(("mqtt.receiveMaximum".to_owned(), mqtt.receive_maximum.is_some()));
        used.push(("mqtt.userProperties".to_owned(), !mqtt.user_properties.is_empty()));
    }
    for (position, entry) in group.publish.iter().enumerate() {
        used.push((format!("publish[{position}].messageExpiry"), entry.message_expiry.is_some()));
        used.push((
            format!("publish[{position}].userProperties"),
            !entry.user_properties.is_empty(),
        ));
    }
    for (field, _) in used.iter().filter(|(_, set)| *set) {
        problems.add(format!("{path}.{field}"), "needs MQTT 5; remove it, or change mqtt.version");
    }
}

fn check_will(path: &str, spec: &WillSpec, problems: &mut Problems) -> Option<Will> {
    let topic = problems.check(&format!("{path}.topic"), Topic::parse(&spec.topic));
    let qos = problems.check(&format!("{path}.qos"), check_qos(spec.qos));
    if spec.payload.as_ref().is_some_and(|text| text.len() > usize::from(u16::MAX)) {
        problems.add(format!("{path}.payload"), "must be at most 65,535 bytes");
    }
    Some(Will {
        topic: topic?,
        qos: qos?,
        retain: spec.retain.unwrap_or(false),
        payload: spec.payload.clone(),
    })
}

pub(super) fn whole_seconds(time: Micros) -> Result<u32, String> {
    let seconds = u32::try_from(time / SECOND).ok().filter(|_| time.is_multiple_of(SECOND));
    seconds.ok_or_else(|| "MQTT takes whole seconds; round it".to_owned())
}

pub(super) fn check_properties(
    properties: &BTreeMap<String, String>,
) -> Result<Vec<(String, String)>, String> {
    let texts = || properties.iter().flat_map(|(name, value)| [name, value]);
    if texts().map(|text| text.len() + 3).sum::<usize>() > MAX_PROPERTY_BYTES {
        return Err("take more than 32KiB; shorten them".into());
    }
    if texts().any(|text| text.contains(char::is_control)) {
        return Err("hold a control character, which MQTT forbids; remove it".into());
    }
    Ok(properties.clone().into_iter().collect())
}
