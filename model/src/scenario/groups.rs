//! Checked groups of clients.

use crate::problem::Problems;
use crate::spec::{GroupSpec, MAX_GROUPS, MAX_TOPICS, MqttSpec, PublishSpec, SubscribeSpec};
use crate::stamp::Stamp;
use crate::template::Template;
use crate::topic::{Filter, Topic};
use crate::units::{
    Micros, SECOND, format_count, parse_duration, parse_positive_duration, parse_size,
};

/// Bounds the clients, and the streams, so that a stream's number fits its stamp.
const MAX_CLIENTS: u64 = 4_000_000_000;
const MAX_NAME_LENGTH: usize = 63;
const DEFAULT_PAYLOAD: u64 = 64;
/// An MQTT packet holds just under 256 MiB, its topic included.
const MAX_PAYLOAD: u64 = 255 << 20;

#[derive(Debug, Clone)]
pub struct Group {
    pub name: String,
    pub count: u64,
    pub client_id: Template,
    pub mqtt: MqttOptions,
    pub publications: Vec<Publication>,
    pub subscriptions: Vec<Subscription>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MqttOptions {
    pub version: MqttVersion,
    pub keep_alive_seconds: u16,
    pub clean_start: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MqttVersion {
    V311,
    V5,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Qos {
    AtMostOnce = 0,
    AtLeastOnce = 1,
    ExactlyOnce = 2,
}

/// One stream of messages from each client of a group.
#[derive(Debug, Clone)]
pub struct Publication {
    pub topic: Topic,
    pub qos: Qos,
    pub every: Micros,
    pub payload_size: usize,
    /// The number of client 0's stream. Those of the other clients follow it.
    pub(super) first_stream: u64,
}

#[derive(Debug, Clone)]
pub struct Subscription {
    pub filter: Filter,
    pub qos: Qos,
}

impl Qos {
    pub fn from_level(level: u8) -> Option<Self> {
        [Self::AtMostOnce, Self::AtLeastOnce, Self::ExactlyOnce].get(usize::from(level)).copied()
    }
}

impl Publication {
    /// The number, unique in the run, of client `index`'s stream.
    pub fn stream(&self, index: u64) -> u32 {
        (self.first_stream + index) as u32
    }

    /// How many messages each client sends in a publish phase.
    pub fn messages_in(&self, duration: Micros) -> u64 {
        duration / self.every
    }
}

/// Gives the groups if all of them could be read.
pub(super) fn check(specs: &[GroupSpec], problems: &mut Problems) -> Option<Vec<Group>> {
    if !(1..=MAX_GROUPS).contains(&specs.len()) {
        problems.add("spec.groups", format!("has {} groups; use 1 to {MAX_GROUPS}", specs.len()));
        return None;
    }
    let mut groups = check_each("spec.groups", specs, problems, check_group);
    for (position, spec) in specs.iter().enumerate() {
        if specs[..position].iter().any(|earlier| earlier.name == spec.name) {
            let message = format!("`{}` is the name of an earlier group; rename one", spec.name);
            problems.add(format!("spec.groups[{position}].name"), message);
            groups = None;
        }
    }
    let mut groups = groups?;
    let mut streams = 0;
    for group in &mut groups {
        for publication in &mut group.publications {
            publication.first_stream = streams;
            streams += group.count;
        }
    }
    if streams.max(groups.iter().map(|group| group.count).sum()) > MAX_CLIENTS {
        let limit = format_count(MAX_CLIENTS);
        problems.add("spec.groups", format!("use at most {limit} clients, and as many streams"));
        return None;
    }
    Some(groups)
}

/// Checks every entry, also those after a bad one.
fn check_each<S, T>(
    path: &str,
    specs: &[S],
    problems: &mut Problems,
    check: impl Fn(&str, &S, &mut Problems) -> Option<T>,
) -> Option<Vec<T>> {
    let checked: Vec<Option<T>> = (specs.iter().enumerate())
        .map(|(position, spec)| check(&format!("{path}[{position}]"), spec, problems))
        .collect();
    checked.into_iter().collect()
}

fn check_group(path: &str, spec: &GroupSpec, problems: &mut Problems) -> Option<Group> {
    let name = problems.check(&format!("{path}.name"), check_name(&spec.name));
    let count = (1..=MAX_CLIENTS).contains(&spec.count).then_some(spec.count);
    let count = count.ok_or_else(|| format!("must be 1 to {}", format_count(MAX_CLIENTS)));
    let count = problems.check(&format!("{path}.count"), count);
    let default_id = |name: &String| name.replace('{', "{{").replace('}', "}}") + "-{i}";
    let client_id = (spec.client_id.clone().or_else(|| name.as_ref().map(default_id)))
        .and_then(|text| problems.check(&format!("{path}.clientId"), Template::parse(&text)));
    let mqtt = check_mqtt(path, &spec.mqtt.clone().unwrap_or_default(), problems);

    let (publish, subscribe) = (format!("{path}.publish"), format!("{path}.subscribe"));
    problems.check_len(&publish, spec.publish.len(), MAX_TOPICS);
    problems.check_len(&subscribe, spec.subscribe.len(), MAX_TOPICS);
    let publications = check_each(&publish, &spec.publish, problems, check_publication);
    let subscriptions = check_each(&subscribe, &spec.subscribe, problems, check_subscription);
    for (position, entry) in spec.subscribe.iter().enumerate().take(MAX_TOPICS) {
        if spec.subscribe[..position].iter().any(|earlier| earlier.topic == entry.topic) {
            let message = "repeats an earlier filter, which it would replace; remove one";
            problems.add(format!("{subscribe}[{position}].topic"), message);
        }
    }
    Some(Group {
        name: name?,
        count: count?,
        client_id: client_id?,
        mqtt: mqtt?,
        publications: publications?,
        subscriptions: subscriptions?,
    })
}

fn check_name(name: &str) -> Result<String, String> {
    if (1..=MAX_NAME_LENGTH).contains(&name.chars().count()) && !name.contains(char::is_control) {
        return Ok(name.to_owned());
    }
    Err(format!("must be 1 to {MAX_NAME_LENGTH} printable characters"))
}

fn check_mqtt(path: &str, spec: &MqttSpec, problems: &mut Problems) -> Option<MqttOptions> {
    let version = match spec.version.as_ref().map(ToString::to_string).as_deref() {
        None | Some("5" | "5.0") => Ok(MqttVersion::V5),
        Some("3.1.1") => Ok(MqttVersion::V311),
        Some(other) => Err(format!("`{other}` is not supported; write \"3.1.1\" or \"5\"")),
    };
    let version = problems.check(&format!("{path}.mqtt.version"), version);
    let keep_alive = parse_duration(spec.keep_alive.as_deref().unwrap_or("60s")).and_then(|time| {
        let seconds = u16::try_from(time / SECOND).ok().filter(|_| time.is_multiple_of(SECOND));
        seconds.ok_or_else(|| "MQTT takes whole seconds, up to 65535s; round it".to_owned())
    });
    let keep_alive = problems.check(&format!("{path}.mqtt.keepAlive"), keep_alive);
    Some(MqttOptions {
        version: version?,
        keep_alive_seconds: keep_alive?,
        clean_start: spec.clean_start.unwrap_or(true),
    })
}

fn check_publication(
    path: &str,
    spec: &PublishSpec,
    problems: &mut Problems,
) -> Option<Publication> {
    let topic = problems.check(&format!("{path}.topic"), Topic::parse(&spec.topic));
    let qos = problems.check(&format!("{path}.qos"), check_qos(spec.qos));
    let every = parse_positive_duration(spec.every.as_deref().unwrap_or("1s"));
    let every = problems.check(&format!("{path}.every"), every);
    let size = spec.payload.as_ref().and_then(|payload| payload.size.as_ref());
    let size = size.map_or(Ok(DEFAULT_PAYLOAD), |size| parse_size(&size.to_string()));
    let size = problems.check(&format!("{path}.payload.size"), size.and_then(check_payload_size));
    Some(Publication {
        topic: topic?,
        qos: qos?,
        every: every?,
        payload_size: size?,
        first_stream: 0,
    })
}

fn check_payload_size(size: u64) -> Result<usize, String> {
    if (Stamp::SIZE as u64..=MAX_PAYLOAD).contains(&size) {
        return Ok(size as usize);
    }
    Err(format!("must be {} bytes (which identify the message) to 255MiB", Stamp::SIZE))
}

fn check_subscription(
    path: &str,
    spec: &SubscribeSpec,
    problems: &mut Problems,
) -> Option<Subscription> {
    let filter = problems.check(&format!("{path}.topic"), Filter::parse(&spec.topic));
    let qos = problems.check(&format!("{path}.qos"), check_qos(spec.qos));
    Some(Subscription { filter: filter?, qos: qos? })
}

fn check_qos(level: Option<u8>) -> Result<Qos, String> {
    Qos::from_level(level.unwrap_or(0)).ok_or_else(|| "must be 0, 1 or 2".to_owned())
}
