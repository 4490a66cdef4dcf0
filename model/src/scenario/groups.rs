//! Checked groups of clients.

use super::mqtt::MqttOptions;
use super::options::Options;
use super::{mqtt, options, publications, shares};
use crate::address::template::Template;
use crate::address::topic::Filter;
use crate::base::problem::Problems;
use crate::base::protocol::Protocol;
use crate::base::units::{Micros, SECOND, format_count, parse_duration, parse_positive_duration};
use crate::spec::inputs::Inputs;
use crate::spec::{ChurnSpec, GroupSpec, MAX_GROUPS, MAX_TOPICS, ReconnectSpec, SubscribeSpec};
use crate::workload::publication::Publication;
use crate::workload::qos::Qos;

/// Bounds the clients, and the streams, so that a stream's number fits its stamp.
const MAX_CLIENTS: u64 = 4_000_000_000;
const MAX_NAME_LENGTH: usize = 63;

#[derive(Debug, Clone)]
pub struct Group {
    pub name: String,
    pub count: u64,
    pub client_id: Template,
    pub protocol: Protocol,
    pub mqtt: MqttOptions,
    pub options: Options,
    pub reconnect: Option<Reconnect>,
    pub churn: Option<Churn>,
    pub publications: Vec<Publication>,
    pub subscriptions: Vec<Subscription>,
}

#[derive(Debug, Clone)]
pub struct Subscription {
    pub filter: Filter,
    /// The template of the name under which the group's clients share it.
    pub share: Option<String>,
    pub qos: Qos,
}

/// The waits before attempts to come back, which double from `first` to `longest`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reconnect {
    pub first: Micros,
    pub longest: Micros,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Churn {
    pub mean_stay: Micros,
    pub away: Micros,
    pub abrupt: bool,
}

/// What checking a group needs from the rest of the spec.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) seed: u64,
    pub(super) inputs: &'a Inputs,
}

impl Qos {
    pub fn from_level(level: u8) -> Option<Self> {
        [Self::AtMostOnce, Self::AtLeastOnce, Self::ExactlyOnce].get(usize::from(level)).copied()
    }
}

impl Subscription {
    /// The published topics whose messages it is due. All accounting goes by this, and only what
    /// is sent to the broker by `filter`.
    pub(crate) fn expected_topics(&self) -> &Filter {
        &self.filter
    }

    /// The filter as client `index` sends it.
    pub fn render(&self, index: u64) -> String {
        let filter = self.filter.template.render(index);
        let name = self.share_name().map(|name| name.render(index));
        name.map(|name| format!("$share/{name}/{filter}")).unwrap_or(filter)
    }
}

/// Gives the groups if all of them could be read.
pub(super) fn check(
    specs: &[GroupSpec],
    context: Context<'_>,
    problems: &mut Problems,
) -> Option<Vec<Group>> {
    if !(1..=MAX_GROUPS).contains(&specs.len()) {
        problems.add("spec.groups", format!("has {} groups; use 1 to {MAX_GROUPS}", specs.len()));
        return None;
    }
    let mut groups = problems.check_each("spec.groups", specs, |path, spec, problems| {
        check_group(path, spec, context, problems)
    });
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
            publication.fleet.first_stream = streams;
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

fn check_group(
    path: &str,
    spec: &GroupSpec,
    context: Context<'_>,
    problems: &mut Problems,
) -> Option<Group> {
    let at = |field: &str| format!("{path}.{field}");
    let name = problems.check(&at("name"), check_name(&spec.name));
    let count = (1..=MAX_CLIENTS).contains(&spec.count).then_some(spec.count);
    let count = problems.check(
        &at("count"),
        count.ok_or_else(|| format!("must be 1 to {}", format_count(MAX_CLIENTS))),
    );
    let default_id = |name: &String| name.replace('{', "{{").replace('}', "}}") + "-{i}";
    let client_id = (spec.client_id.clone().or_else(|| name.as_ref().map(default_id)))
        .and_then(|text| problems.check(&at("clientId"), Template::parse(&text)));
    let mqtt = mqtt::check(path, spec, problems);
    let options = options::check(path, spec, problems);
    let reconnect =
        spec.reconnect.as_ref().and_then(|spec| check_reconnect(&at("reconnect"), spec, problems));
    let churn = spec.churn.as_ref().and_then(|spec| check_churn(&at("churn"), spec, problems));

    for (field, entries) in [("publish", spec.publish.len()), ("subscribe", spec.subscribe.len())] {
        problems.check_len(&at(field), entries, MAX_TOPICS)?;
    }
    let publications =
        problems.check_each(&at("publish"), &spec.publish, |path, entry, problems| {
            publications::check(path, entry, spec, context, problems)
        });
    let subscriptions = problems.check_each(&at("subscribe"), &spec.subscribe, check_subscription);
    for (position, entry) in spec.subscribe.iter().enumerate() {
        if spec.subscribe[..position].iter().any(|earlier| earlier.topic == entry.topic) {
            let message = "repeats an earlier filter, which it would replace; remove one";
            problems.add(at(&format!("subscribe[{position}].topic")), message);
        }
    }
    Some(Group {
        name: name?,
        count: count?,
        client_id: client_id?,
        protocol: spec.protocol.unwrap_or(Protocol::Mqtt),
        mqtt: mqtt?,
        options,
        reconnect,
        churn,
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

fn check_reconnect(path: &str, spec: &ReconnectSpec, problems: &mut Problems) -> Option<Reconnect> {
    let first = problems.check(
        &format!("{path}.after"),
        parse_positive_duration(spec.after.as_deref().unwrap_or("1s")),
    )?;
    let longest = match spec.up_to.as_deref().map(parse_duration) {
        Some(Ok(longest)) if longest < first => Err("is shorter than `after`; raise it".to_owned()),
        longest => longest.unwrap_or(Ok(first.max(30 * SECOND))),
    };
    Some(Reconnect { first, longest: problems.check(&format!("{path}.upTo"), longest)? })
}

fn check_churn(path: &str, spec: &ChurnSpec, problems: &mut Problems) -> Option<Churn> {
    let mean_stay = problems.check(&format!("{path}.every"), parse_positive_duration(&spec.every));
    let away = problems
        .check(&format!("{path}.away"), parse_duration(spec.away.as_deref().unwrap_or("1s")));
    Some(Churn { mean_stay: mean_stay?, away: away?, abrupt: spec.abrupt.unwrap_or(false) })
}

fn check_subscription(
    path: &str,
    spec: &SubscribeSpec,
    problems: &mut Problems,
) -> Option<Subscription> {
    let filter =
        shares::split(&spec.topic).and_then(|(share, filter)| Ok((share, Filter::parse(filter)?)));
    let filter = problems.check(&format!("{path}.topic"), filter);
    let qos = problems.check(&format!("{path}.qos"), check_qos(spec.qos));
    let (share, filter) = filter?;
    Some(Subscription { filter, share, qos: qos? })
}

pub(super) fn check_qos(level: Option<u8>) -> Result<Qos, String> {
    Qos::from_level(level.unwrap_or(0)).ok_or_else(|| "must be 0, 1 or 2".to_owned())
}
