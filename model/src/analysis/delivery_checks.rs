//! The checks on what the broker promised. A threshold on a check's own figure takes its place.

use super::aggregator::Aggregator;
use super::causes::describe;
use super::checks::{Affected, Graded, Severity, share};
use super::finding::{Finding, FindingCode};
use super::promises::Shortfall;
use crate::base::units::format_count;
use crate::control::messages::{Failure, FailureKind};
use crate::metrics::scope::Scope;
use crate::metrics::stats::Counts;
use crate::metrics::summary::{Figure, Summary};
use crate::workload::qos::Qos;

const OF_REJECTIONS: &[Figure] = &[Figure::MessagesAcked, Figure::MessagesRejected];
const OF_LOSS: &[Figure] = &[Figure::MessagesLost];
/// The rest of the loss at QoS 1 or 2 is of messages with no answer, which have their own check.
const OF_RELIABLE_LOSS: &[Figure] = &[Figure::MessagesLost, Figure::MessagesLostAfterAck];

pub(super) fn delivery_findings(
    aggregator: &Aggregator<'_>,
    summary: &Summary,
    failures: &[Failure],
) -> Vec<Graded> {
    let counts = aggregator.counters(Scope::Run);
    let findings = [
        rejected(aggregator, &counts, failures),
        unacknowledged(aggregator, &counts),
        misrouted(aggregator, &counts),
        lost(aggregator, summary),
        nothing_received(aggregator, summary),
        damaged(aggregator, &counts),
        downgraded(aggregator, &counts),
        repeated_at_qos_2(aggregator),
        retained_missing(aggregator),
        wills_missing(aggregator),
    ];
    findings.into_iter().flatten().collect()
}

fn deliveries(count: u64) -> String {
    format!("{} {}", format_count(count), if count == 1 { "delivery" } else { "deliveries" })
}

fn rejected(aggregator: &Aggregator<'_>, counts: &Counts, failures: &[Failure]) -> Option<Graded> {
    let causes = describe(aggregator, failures, FailureKind::Publish)?;
    let affected = Affected::counting(aggregator, |counts| counts.rejected);
    affected.failure(FindingCode::MessagesRejected, OF_REJECTIONS, || {
        format!("The broker refused {}: {causes}.", share(counts.rejected, counts.sent, "message"))
    })
}

fn unacknowledged(aggregator: &Aggregator<'_>, counts: &Counts) -> Option<Graded> {
    let affected = Affected::counting(aggregator, Counts::unanswered);
    affected.failure(FindingCode::MessagesUnacknowledged, &[Figure::MessagesAcked], || {
        let part = share(counts.unanswered(), counts.sent_reliable, "message");
        format!("The broker did not acknowledge {part} at QoS 1 or 2.")
    })
}

fn lost(aggregator: &Aggregator<'_>, Summary { messages, .. }: &Summary) -> Option<Graded> {
    let lost = messages.lost?;
    let surely = Affected::by(aggregator, |group| {
        aggregator.surely_lost(group, Counts::missing_reliable) > 0
    });
    let perhaps = |step, group, cell: &Counts| {
        let hidden = aggregator.is_share_inexact(step, group) && cell.addressed_reliable > 0;
        cell.missing_reliable() + u64::from(hidden)
    };
    let perhaps = Affected::by(aggregator, |group| aggregator.shortfall(group, perhaps) > 0);
    let severity = (surely.severity(OF_RELIABLE_LOSS))
        .min(perhaps.severity(OF_RELIABLE_LOSS).max(Severity::Undecided));
    if lost == 0 {
        let message = "It cannot be told whether deliveries at QoS 1 or 2 were lost.".to_owned();
        let undecided = perhaps.finding(FindingCode::MessagesLost, OF_RELIABLE_LOSS, message);
        return (severity < Severity::Noted).then_some((severity, undecided));
    }
    let reliable = aggregator.shortfall(Scope::Run, |_, _, cell| cell.missing_reliable());
    let figures = if reliable == lost { OF_RELIABLE_LOSS } else { OF_LOSS };
    let [lost, expected, reliable] =
        [lost, messages.expected.unwrap_or(0), reliable].map(format_count);
    let message =
        format!("Lost {lost} of {expected} expected deliveries, {reliable} of them at QoS 1 or 2.");
    let has_lost = |group| aggregator.shortfall(group, |_, _, cell| cell.missing()) > 0;
    let affected = Affected::by(aggregator, has_lost);
    Some((severity, affected.finding(FindingCode::MessagesLost, figures, message)))
}

/// At any QoS. A limit on the whole run's loss says nothing of a small group that got nothing.
fn nothing_received(aggregator: &Aggregator<'_>, summary: &Summary) -> Option<Graded> {
    let scenario = aggregator.scenario;
    let of_group = |group: usize| {
        let (scope, name) = (Scope::Group(group), &scenario.groups[group].name);
        if summary.messages.lost.is_none() || aggregator.counters(scope).received > 0 {
            return None;
        }
        let has_threshold = scenario.thresholds.iter().any(|it| {
            (it.scope == scope || (it.scope == Scope::Run && summary.messages.received == 0))
                && (it.limits(Figure::MessagesLost) || it.limits(Figure::MessagesReceived))
        });
        let while_listening = |step: usize, _, cell: &Counts| {
            if scenario.steps[step].listening.contains(&group) { cell.missed() } else { 0 }
        };
        let (severity, message) = match aggregator.loss_bounds(scope).into_inner() {
            (due @ 1.., _) => (
                Severity::fails_if(!has_threshold),
                format!(
                    "Group `{name}` received none of the {} that it was due; check that the broker lets these topics through.",
                    deliveries(due)
                ),
            ),
            (_, most) if most + aggregator.shortfall(scope, while_listening) > 0 => (
                Severity::Undecided,
                format!(
                    "Group `{name}` received nothing at all, and what it was away for cannot be held against the broker; let its clients stay for longer than the drain."
                ),
            ),
            _ => return None,
        };
        let finding = Finding::new(FindingCode::NothingReceived, message);
        Some((
            severity,
            Finding { has_threshold, ..finding.about(aggregator.finding_scope(scope)) },
        ))
    };
    (0..scenario.groups.len()).filter_map(of_group).min_by_key(|&(severity, _)| severity)
}

fn misrouted(aggregator: &Aggregator<'_>, counts: &Counts) -> Option<Graded> {
    let affected = Affected::counting(aggregator, |counts| counts.misrouted);
    affected.failure(FindingCode::MessagesMisrouted, &[Figure::MessagesMisrouted], || {
        let resumes = aggregator.scenario.groups.iter().any(|group| !group.mqtt.clean_start);
        let other_cause =
            if resumes { " A session from an earlier run keeps that run's filters." } else { "" };
        format!(
            "{} came on another topic, or to a subscriber that had not asked; if the broker changes topics on purpose, set target.rewritesTopics.{other_cause}",
            deliveries(counts.misrouted)
        )
    })
}

fn damaged(aggregator: &Aggregator<'_>, counts: &Counts) -> Option<Graded> {
    let affected = Affected::counting(aggregator, |counts| counts.damaged);
    affected.failure(FindingCode::MessagesDamaged, &[Figure::MessagesDamaged], || {
        format!(
            "{} came with a payload that was cut or changed; if the broker does that on purpose, add a threshold on `messages.damaged`.",
            deliveries(counts.damaged)
        )
    })
}

fn downgraded(aggregator: &Aggregator<'_>, counts: &Counts) -> Option<Graded> {
    let affected = Affected::counting(aggregator, |counts| counts.downgraded);
    affected.failure(FindingCode::MessagesDowngraded, &[Figure::MessagesDowngraded], || {
        let part = deliveries(counts.downgraded);
        format!("{part} came at a lower QoS than both the message and the subscription had.")
    })
}

fn repeated_at_qos_2(aggregator: &Aggregator<'_>) -> Option<Graded> {
    const FIGURES: &[Figure] = &[Figure::MessagesDuplicated];
    // A share's duplicates are found by a hash of their ids, which does not tell their QoS.
    let in_share = |step, group, is_sure: bool| {
        let surplus = aggregator.shared.get(&(step, group)).filter(|it| it.deliveries > 0)?;
        let levels = shared_levels(aggregator, step, group);
        let exactly_once = levels.iter().filter(|&&level| level == Qos::ExactlyOnce).count();
        (exactly_once > 0 && (exactly_once == levels.len() || !is_sure))
            .then_some(surplus.deliveries)
    };
    let repeated = |scope, is_sure| {
        aggregator.shortfall(scope, |step, group, cell| {
            cell.duplicated_exactly_once + in_share(step, group, is_sure).unwrap_or(0)
        })
    };
    let affected = |is_sure| Affected::by(aggregator, |group| repeated(group, is_sure) > 0);
    let surely = affected(true).failure(FindingCode::MessagesDuplicated, FIGURES, || {
        let part = deliveries(repeated(Scope::Run, true));
        format!("{part} at QoS 2 repeated a message, which that QoS rules out.")
    });
    let perhaps = affected(false).failure(FindingCode::MessagesDuplicated, FIGURES, || {
        "A share got duplicates, and it cannot be told whether any was at QoS 2; give each QoS a group of its own.".to_owned()
    });
    let perhaps = perhaps.map(|(severity, finding)| (severity.max(Severity::Undecided), finding));
    surely.into_iter().chain(perhaps).min_by_key(|&(severity, _)| severity)
}

/// The QoS of each way in which a step's messages reach a group's shares.
fn shared_levels(aggregator: &Aggregator<'_>, step: usize, group: usize) -> Vec<Qos> {
    let scenario = aggregator.scenario;
    let receivers = &scenario.groups[group];
    let mut levels = Vec::new();
    for sent in scenario.steps[step].groups.iter().flat_map(|&it| &scenario.groups[it].publications)
    {
        let reached = receivers.reached_by(sent).into_iter().map(|it| &receivers.subscriptions[it]);
        levels.extend(reached.filter(|it| it.share.is_some()).map(|it| it.qos.min(sent.qos)));
    }
    levels
}

fn retained_missing(aggregator: &Aggregator<'_>) -> Option<Graded> {
    let (code, figure) = (FindingCode::RetainedMissing, Figure::MessagesRetained);
    never_came(
        aggregator,
        &aggregator.missing_retained(Scope::Run),
        code,
        figure,
        "retained message",
    )
}

fn wills_missing(aggregator: &Aggregator<'_>) -> Option<Graded> {
    let (code, figure) = (FindingCode::WillsMissing, Figure::MessagesWills);
    never_came(aggregator, &aggregator.missing_wills(), code, figure, "will")
}

fn never_came(
    aggregator: &Aggregator<'_>,
    groups: &[Shortfall],
    code: FindingCode,
    figure: Figure,
    noun: &str,
) -> Option<Graded> {
    let is_short = |scope| matches!(scope, Scope::Group(group) if groups[group].missing > 0);
    let mut spans = aggregator.state.spans().iter().enumerate();
    let may_be_late = spans.any(|(step, span)| span.backlog && aggregator.awaits_promises(step));
    let (severity, finding) = Affected::by(aggregator, is_short).failure(code, &[figure], || {
        let missing = groups.iter().map(|group| group.missing).sum();
        let part = share(missing, groups.iter().map(|group| group.due).sum(), noun);
        if may_be_late {
            format!("At least {part} had not come when time ran out, while others were still arriving; raise `drain`, or add a `wait` phase.")
        } else {
            format!("At least {part} never came to the subscribers that were due them.")
        }
    })?;
    Some((severity.max(if may_be_late { Severity::Undecided } else { Severity::Fails }), finding))
}
