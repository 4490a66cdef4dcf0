//! What a run has left on the broker, and what an earlier one may have.

use super::aggregator::Aggregator;
use super::finding::{Finding, FindingCode};
use crate::base::protocol::capabilities::LastValue;
use crate::base::units::counted;
use crate::control::leftovers::Leftovers;
use crate::metrics::scope::Scope;
use crate::scenario::Group;

pub(super) fn about_leftovers(aggregator: &Aggregator<'_>) -> Vec<Finding> {
    let reports = aggregator.reports(Scope::Run);
    let mut left = reports.fold(Leftovers::default(), |sum, it| sum.merged(&it.leftovers));
    let most = aggregator.scenario.groups.iter().map(retained_topics).fold(0, u64::saturating_add);
    left.retained_topics = left.retained_topics.min(most);
    let own = [
        not_removed(aggregator, &left),
        of_lost_workers(aggregator),
        left_on_purpose(aggregator, &left),
        last_values(aggregator),
    ];
    let groups = 0..aggregator.scenario.groups.len();
    let earlier = groups.filter_map(|group| dead_members(aggregator, group));
    earlier.chain(own.into_iter().flatten()).collect()
}

/// The most that a group can write.
fn retained_topics(group: &Group) -> u64 {
    let retained =
        group.publications.iter().filter(|sent| sent.retain && group.leaves_retained_messages());
    let published = retained.map(|sent| sent.topic.template.distinct_within(sent.topic_indices()));
    let wills = group.mqtt.will.iter().filter(|will| will.retain);
    let wills = wills.map(|will| will.topic.template.distinct_within(group.count));
    published.chain(wills).fold(0, u64::saturating_add)
}

/// What only `cleanUp` removes.
fn sessions_and_topics(left: &Leftovers) -> Vec<String> {
    let sessions = (left.sessions > 0).then(|| counted(left.sessions, "persistent session"));
    let topics = match (left.retained_topics, left.has_forgotten_topics) {
        (_, true) => Some("retained messages on more topics than it could remember".to_owned()),
        (0, _) => None,
        (topics, _) => Some(format!("retained messages on up to {}", counted(topics, "topic"))),
    };
    sessions.into_iter().chain(topics).collect()
}

fn left_on_purpose(aggregator: &Aggregator<'_>, left: &Leftovers) -> Option<Finding> {
    let things = sessions_and_topics(left);
    (!aggregator.scenario.cleans_up() && !things.is_empty()).then(|| {
        let message = format!(
            "The run left {} on the broker; set `cleanUp: true` to have them removed.",
            things.join(" and ")
        );
        Finding::new(FindingCode::LeftOnBroker, message)
    })
}

fn not_removed(aggregator: &Aggregator<'_>, left: &Leftovers) -> Option<Finding> {
    let members = (left.share_members > 0).then(|| counted(left.share_members, "share member"));
    let others = aggregator.scenario.cleans_up().then(|| sessions_and_topics(left));
    let things: Vec<String> = members.into_iter().chain(others.into_iter().flatten()).collect();
    (!things.is_empty()).then(|| {
        let cause = left.cause.as_ref().map(|cause| format!(" ({cause})")).unwrap_or_default();
        let message = format!(
            "The run could not finish cleaning up{cause}, and may have left {}; remove them at the broker before the next run.",
            things.join(" and ")
        );
        Finding::new(FindingCode::CleanUpIncomplete, message)
    })
}

fn of_lost_workers(aggregator: &Aggregator<'_>) -> Option<Finding> {
    let leaves_things = |group: &Group| group.mqtt.is_persistent() || retained_topics(group) > 0;
    let has_made_things = !aggregator.state.spans().is_empty()
        && aggregator.scenario.groups.iter().any(leaves_things);
    let closed = aggregator.reports(Scope::Run).filter(|report| report.closed).count();
    let lost = (aggregator.workers.len() - closed) as u64;
    (has_made_things && lost > 0).then(|| {
        let message = format!(
            "The sessions, share members and retained messages of {} that did not close may still be on the broker; remove them there before the next run.",
            counted(lost, "worker")
        );
        Finding::new(FindingCode::CleanUpIncomplete, message)
    })
}

/// A server that keeps every topic's last value cannot say which topics were there before.
fn last_values(aggregator: &Aggregator<'_>) -> Option<Finding> {
    let (_, group) = aggregator.scenario.groups.iter().enumerate().find(|(position, group)| {
        group.capabilities().last_value == LastValue::Always
            && aggregator.counters(Scope::Group(*position)).sent > 0
    })?;
    let message = format!(
        "The {} resources that the run wrote stay on the server with their last values, which `cleanUp` does not change.",
        group.protocol
    );
    Some(Finding::new(FindingCode::LeftOnBroker, message))
}

/// One dead member takes about as many messages as a live one, so a smaller loss is not its doing.
fn dead_members(aggregator: &Aggregator<'_>, position: usize) -> Option<Finding> {
    let (group, scope) = (&aggregator.scenario.groups[position], Scope::Group(position));
    let own = group.subscriptions.iter().filter(|wanted| wanted.share.is_none()).count();
    if !group.capabilities().persistent_sessions || own == group.subscriptions.len() {
        return None;
    }
    // The group's own sessions explain a loss where some of its clients did not stay.
    let counts = aggregator.counters(scope);
    if group.mqtt.is_persistent() && counts.failed + counts.stranded > 0 {
        return None;
    }
    let messages = aggregator.summary(scope).messages;
    // Each client's own filters are taken to hear no more than the share does.
    let shared = messages.expected? / (1 + group.count * own as u64);
    let least = shared / (group.count + 1) / 2;
    (messages.lost? > least).then(|| {
        let message = format!(
            "A likely cause of the loss in the share of group `{}` is dead members: the persistent sessions of an earlier run that was killed, which still get their part. Let that test run to its end once, remove its sessions at the broker, or give the share another name.",
            group.name
        );
        Finding::new(FindingCode::DeadShareMembers, message).about(aggregator.finding_scope(scope))
    })
}
