//! Checks a group's `publish` entries.

use std::sync::Arc;

use super::groups::{Context, check_qos};
use super::mqtt::{check_properties, whole_seconds};
use super::payloads;
use crate::address::topic::Topic;
use crate::base::problem::Problems;
use crate::base::spelling::suggestion;
use crate::base::units::{SECOND, parse_duration, parse_percent, parse_positive_duration};
use crate::spec::{Distribution, GapsSpec, GroupSpec, Pick, PublishSpec, ReactionSpec, TopicsSpec};
use crate::workload::publication::{ArrivalModel, Fleet, Picking, Publication, Reaction, Topics};
use crate::workload::qos::Qos;
use crate::workload::schedule::{Gaps, Schedule};
use crate::workload::trace::Trace;

/// Keeps every topic index, and every sum of them, within 64 bits.
const MAX_TOPIC_INDICES: u64 = 1 << 60;

pub(super) fn check(
    path: &str,
    spec: &PublishSpec,
    group: &GroupSpec,
    context: Context<'_>,
    problems: &mut Problems,
) -> Option<Publication> {
    let at = |field: &str| format!("{path}.{field}");
    let range = spec.topics.as_ref().map(|topics| u64::from(topics.count.max(1)));
    let topic = problems.check(&at("topic"), Topic::parse_with_range(&spec.topic, range));
    let qos = problems.check(&at("qos"), check_qos(spec.qos));
    let topics = match (&spec.topics, &topic) {
        (Some(topics), Some((_, per_client))) => {
            Some(problems.check(&at("topics"), check_topics(topics, *per_client, group.count))?)
        }
        _ => None,
    };
    let trace = spec.trace.as_ref().map(|trace| {
        let text = problems.check(&at("trace.from"), context.inputs.text(&at("trace.from")))?;
        let read = if spec.payload.as_ref().is_some_and(payloads::has_own_sizes) {
            Trace::of_times
        } else {
            Trace::new
        };
        let trace = read(&text, trace)
            .map_err(|(field, message)| problems.add(at(&format!("trace.{field}")), message));
        trace.ok().map(Arc::new)
    });
    let pace = match &trace {
        Some(None) => None,
        _ => check_pace(spec, group, trace.clone().flatten())
            .map_err(|(field, message)| problems.add(at(field), message))
            .ok(),
    };
    if spec.window.is_some() && qos == Some(Qos::AtMostOnce) {
        problems
            .add(at("window"), "counts acknowledgements, and QoS 0 has none; set qos to 1 or 2");
    }
    let payload = payloads::check(
        &at("payload"),
        &spec.payload.clone().unwrap_or_default(),
        trace.flatten(),
        context.inputs,
        problems,
    );
    let expiry =
        spec.message_expiry.as_deref().map(|text| whole_seconds(parse_positive_duration(text)?));
    let expiry = problems.check(&at("messageExpiry"), expiry.transpose());
    let user_properties =
        problems.check(&at("userProperties"), check_properties(&spec.user_properties));
    Some(Publication {
        topic: topic?.0,
        topics,
        qos: qos?,
        pace: pace?,
        count: spec.count,
        payload: payload?,
        retain: spec.retain.unwrap_or(false),
        expiry_seconds: expiry?,
        user_properties: user_properties?,
        fleet: Fleet { seed: context.seed, clients: group.count, first_stream: 0 },
    })
}

fn check_topics(spec: &TopicsSpec, per_client: bool, clients: u64) -> Result<Topics, String> {
    let count = u64::from(spec.count);
    if count == 0 || count.saturating_mul(clients) > MAX_TOPIC_INDICES {
        return Err("count must be at least 1, and times the clients at most 10^18".into());
    }
    let picking = match (spec.pick.unwrap_or(Pick::RoundRobin), spec.exponent) {
        (Pick::Zipf, None) => Picking::Zipf { exponent: 1.0 },
        (Pick::Zipf, Some(exponent @ 0.01..=10.0)) => Picking::Zipf { exponent },
        (Pick::Zipf, _) => return Err("exponent must be from 0.01 to 10".into()),
        (_, Some(_)) => return Err("exponent is for `pick: zipf`; set that, or remove it".into()),
        (Pick::RoundRobin, None) => Picking::RoundRobin,
        (Pick::Uniform, None) => Picking::Uniform,
    };
    Ok(Topics { count, picking, per_client })
}

/// The field at fault, and what is wrong with it.
type Fault = (&'static str, String);

fn check_pace(
    spec: &PublishSpec,
    group: &GroupSpec,
    trace: Option<Arc<Trace>>,
) -> Result<ArrivalModel, Fault> {
    let gaps = spec.gaps.as_ref();
    let paces = [
        ("every", spec.every.is_some()),
        ("rate", spec.rate.is_some()),
        ("gaps.scale", gaps.is_some_and(|gaps| gaps.scale.is_some())),
        ("gaps.median", gaps.is_some_and(|gaps| gaps.median.is_some())),
        ("window", spec.window.is_some()),
        ("trace", spec.trace.is_some()),
        ("reactTo", spec.react_to.is_some()),
    ];
    let set: Vec<&str> = paces.iter().filter(|(_, set)| *set).map(|&(name, _)| name).collect();
    if let [first, second, ..] = set[..] {
        return Err((second, format!("sets the pace, and so does `{first}`; keep one")));
    }
    let pace = set.first().copied().unwrap_or("every");
    let extras = [
        ("gaps", gaps.is_some(), ["window", "trace", "reactTo"].as_slice()),
        ("burst", spec.burst.is_some(), &["window", "trace", "reactTo"]),
        ("count", spec.count.is_some(), &["reactTo"]),
    ];
    if let Some((field, ..)) = extras.iter().find(|(_, set, unfit)| *set && unfit.contains(&pace)) {
        return Err((field, format!("does not go with `{pace}`; remove it")));
    }
    let counts =
        [("burst", spec.burst), ("count", spec.count), ("window", spec.window.map(u32::from))];
    if let Some((field, _)) = counts.iter().find(|(_, count)| *count == Some(0)) {
        return Err((field, "must be at least 1".into()));
    }
    if let Some(reaction) = &spec.react_to {
        return check_reaction(reaction, group).map(ArrivalModel::Reaction);
    }
    if let Some(window) = spec.window {
        return Ok(ArrivalModel::Window(window));
    }
    let burst = spec.burst.unwrap_or(1);
    let gaps = match trace {
        Some(trace) => Gaps::Trace(trace),
        None => check_gaps(spec, group.count.max(1), burst)?,
    };
    let schedule = Schedule { gaps, burst };
    if schedule.mean_gap(group.count.max(1)) < 1.0 {
        return Err((
            pace,
            "leaves a client under a microsecond between messages; lower the rate".into(),
        ));
    }
    Ok(ArrivalModel::Timed(schedule))
}

fn check_gaps(spec: &PublishSpec, clients: u64, burst: u32) -> Result<Gaps, Fault> {
    let constant = match spec.rate {
        Some(rate @ 1e-9..) => Gaps::InTurn { bursts_per_second: rate / f64::from(burst) },
        Some(_) => return Err(("rate", "must be above 0".into())),
        None => Gaps::Every(
            spec.every
                .as_deref()
                .map_or(Ok(SECOND), parse_positive_duration)
                .map_err(|error| ("every", error))?,
        ),
    };
    let Some(GapsSpec { distribution, jitter, shape, scale, median }) = &spec.gaps else {
        return Ok(constant);
    };
    let needed = [
        ("gaps.jitter", (jitter.is_some(), Distribution::Uniform)),
        ("gaps.shape", (shape.is_some(), Distribution::Pareto)),
        ("gaps.scale", (scale.is_some(), Distribution::Pareto)),
        ("gaps.median", (median.is_some(), Distribution::Pareto)),
    ];
    if let Some((field, _)) = needed.iter().find(|(_, (set, owner))| *set && owner != distribution)
    {
        return Err((field, "belongs to another distribution; remove it".into()));
    }
    let mean = Schedule { gaps: constant.clone(), burst }.mean_gap(clients);
    let micros = |field: &'static str, text: &str| {
        parse_positive_duration(text).map(|time| time as f64).map_err(|error| (field, error))
    };
    Ok(match distribution {
        Distribution::Constant => constant,
        Distribution::Exponential => Gaps::Exponential { mean },
        Distribution::Uniform => {
            let text = jitter
                .as_deref()
                .ok_or(("gaps.jitter", "is missing; write one such as 10%".to_owned()))?;
            let jitter = parse_percent(text)
                .map_or_else(|| micros("gaps.jitter", text), |share| Ok(share * mean))?;
            if jitter > mean {
                return Err(("gaps.jitter", "is more than the mean gap; lower it".into()));
            }
            Gaps::Uniform { mean, jitter }
        }
        Distribution::Pareto => {
            let shape = shape.filter(|&shape| shape > 1.0);
            let shape = shape
                .ok_or(("gaps.shape", "must be above 1, or the gaps have no mean".to_owned()))?;
            let scale = match (scale, median) {
                (Some(scale), _) => micros("gaps.scale", scale)?,
                (_, Some(median)) => micros("gaps.median", median)? / 2_f64.powf(1.0 / shape),
                _ => mean * (shape - 1.0) / shape,
            };
            if scale < 1.0 {
                return Err((
                    "gaps.shape",
                    "makes the shortest gap under a microsecond; raise it".into(),
                ));
            }
            Gaps::Pareto { shape, scale }
        }
    })
}

fn check_reaction(spec: &ReactionSpec, group: &GroupSpec) -> Result<Reaction, Fault> {
    let topics = || group.subscribe.iter().map(|entry| entry.topic.as_str());
    let subscription = topics().position(|topic| topic == spec.topic).ok_or_else(|| {
        let remedy = match topics().next() {
            Some(_) => suggestion(&spec.topic, topics()),
            None => "add it to `subscribe`".into(),
        };
        ("reactTo.topic", format!("the group has no subscription `{}`; {remedy}", spec.topic))
    })?;
    let delay = parse_duration(spec.delay.as_deref().unwrap_or("0s"))
        .map_err(|error| ("reactTo.delay", error))?;
    let exponential = match spec.distribution.unwrap_or(Distribution::Constant) {
        Distribution::Constant => false,
        Distribution::Exponential if delay > 0 => true,
        _ => {
            return Err((
                "reactTo.distribution",
                "write constant, or exponential with a delay".into(),
            ));
        }
    };
    Ok(Reaction { subscription, delay, exponential })
}
