//! What a plan finds that is legal, and is probably not what its author meant.

use super::has_closed_loop;
use super::offered_load::Rounds;
use crate::base::protocol::Protocol;
use crate::base::units::{counted, format_count, format_duration};
use crate::scenario::{Action, Group, Scenario, Step, protocol_rules, wiring};
use crate::spec::GroupSpec;
use crate::workload::publication::{ArrivalModel, Publication};
use crate::workload::qos::Qos;
use crate::workload::schedule::{Gaps, Schedule};

const DEFAULT_SOURCE_PORTS: u64 = 28_232;

pub(crate) fn warnings(
    scenario: &Scenario,
    rounds: &Rounds,
    connections: u64,
    endpoints: usize,
) -> Vec<String> {
    let mut warnings = super::lookalikes::warnings(scenario);
    let per_endpoint = connections.div_ceil(endpoints.max(1) as u64);
    if per_endpoint > DEFAULT_SOURCE_PORTS {
        warnings.push(format!(
            "Each worker opens {} to one broker address, and Linux has {} source ports by default; \
             add workers or broker endpoints, or widen net.ipv4.ip_local_port_range.",
            counted(per_endpoint, "connection"),
            format_count(DEFAULT_SOURCE_PORTS),
        ));
    }
    if scenario.spec.target.azure_iot_hub.is_some() && has_closed_loop(scenario) {
        warnings.push(
            "The hub is sized without the closed loops, which send as fast as any hub lets them; give them a rate.".into(),
        );
    }
    warnings.extend(early_faults(scenario));
    let anyone_publishes = scenario.groups.iter().any(|group| !group.publications.is_empty());
    for (position, group) in scenario.groups.iter().enumerate() {
        let name = &group.name;
        warnings.extend(unused_settings(&scenario.spec.groups[position], group));
        warnings.extend(unbridged(scenario, group));
        let last_change = scenario.network(position).and_then(|link| link.stages().last());
        if last_change.is_some_and(|&(at, _)| at > scenario.duration()) {
            warnings.push(format!(
                "The network.series of group `{name}` goes on past the planned end of the run."
            ));
        }
        warnings.extend(protocol_rules::warning(group));
        warnings.extend(nothing_to_acknowledge(group));
        warnings.extend(super::clean_up::warning(scenario, group));
        let publishes = |step: &Step| {
            matches!(step.action, Action::Publish { .. }) && step.groups.contains(&position)
        };
        if !group.publications.is_empty() && !scenario.steps.iter().any(publishes) {
            warnings.push(format!("Group `{name}` is in no publish phase, so it sends nothing."));
        }
        for step in scenario.steps.iter().filter(|step| publishes(step)) {
            warnings.extend(group.publications.iter().find_map(|sent| idle_end(name, sent, step)));
        }
        let hears = rounds.iter().any(|(&(.., receiving), round)| {
            receiving == position && (round.deliveries > 0.0 || !round.exact)
        });
        let wills = || scenario.groups.iter().filter_map(|other| other.mqtt.will.as_ref());
        let awaits_wills = group.subscriptions.iter().any(|entry| {
            wills().any(|will| entry.expected_topics().against(&will.topic).is_some())
        });
        if anyone_publishes && !group.subscriptions.is_empty() && !hears && !awaits_wills {
            warnings.push(format!("No published topic matches the filters of group `{name}`."));
        }
    }
    warnings.dedup();
    warnings
}

fn early_faults(scenario: &Scenario) -> impl Iterator<Item = String> {
    let interval = scenario.timeline_interval();
    let early = scenario.faults.iter().filter(move |fault| {
        fault.at < interval && matches!(scenario.steps[fault.step].action, Action::Publish { .. })
    });
    early.map(move |fault| {
        let (path, interval) = (fault.path.trim_start_matches("spec."), format_duration(interval));
        format!("{path} comes too early for its recovery to be timed; let messages flow for {interval} first.")
    })
}

/// Only whole gaps are used, and what is left of a phase lowers the measured rate.
fn idle_end(group: &str, publication: &Publication, step: &Step) -> Option<String> {
    let (ArrivalModel::Timed(Schedule { gaps: Gaps::Every(every), .. }), None) =
        (&publication.pace, publication.count)
    else {
        return None;
    };
    let duration = step.action.duration();
    let idle = duration % every;
    (idle > duration / 100).then(|| {
        let [idle, duration, every] = [idle, duration, *every].map(format_duration);
        format!("Group `{group}` is silent for the last {idle} of {duration}, so the measured rate will be below the plan's; make the duration a multiple of {every}.")
    })
}

/// Settings that have no effect under the protocol that a group speaks.
fn unused_settings(spec: &GroupSpec, group: &Group) -> Option<String> {
    let is_unused =
        |&&other: &&Protocol| other != group.protocol && protocol_rules::has_settings(spec, other);
    let mut fields: Vec<&str> =
        Protocol::ALL.iter().filter(is_unused).map(|it| it.name()).collect();
    if spec.client_id.is_some() && !group.capabilities().client_ids {
        fields.push("clientId");
    }
    let (name, protocol) = (&group.name, group.protocol);
    (!fields.is_empty()).then(|| {
        format!("Group `{name}` speaks {protocol}, which does not use `{}`.", fields.join("`, `"))
    })
}

fn nothing_to_acknowledge(group: &Group) -> Option<String> {
    let is_reliable = group.subscriptions.iter().any(|wanted| wanted.qos != Qos::AtMostOnce);
    (group.paces_deliveries() && !is_reliable).then(|| {
        format!(
            "Group `{}` subscribes to nothing at QoS 1 or 2, so `ackDelay`, `prefetch` and `receiveMaximum` have no effect.",
            group.name
        )
    })
}

fn unbridged(scenario: &Scenario, receivers: &Group) -> Option<String> {
    let meets = |senders: &Group| {
        senders.protocol == receivers.protocol
            || senders.capabilities().bridges.contains(&receivers.protocol)
    };
    let senders = wiring::publications(&scenario.groups)
        .filter(|(_, sent)| !receivers.reached_by(sent).is_empty())
        .map(|((senders, _), _)| &scenario.groups[senders])
        .find(|senders| !meets(senders))?;
    Some(format!(
        "Group `{}` expects over {} what `{}` sends over {}; unless the broker bridges the two, that counts as lost and the test cannot pass.",
        receivers.name, receivers.protocol, senders.name, senders.protocol,
    ))
}
