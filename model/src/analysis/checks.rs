//! What went wrong in a run, apart from its thresholds.

use super::aggregator::Aggregator;
use super::finding::{Finding, FindingCode, FindingScope};
use crate::base::units::{counted, format_count};
use crate::control::messages::{Failure, FailureKind};
use crate::metrics::scope::Scope;
use crate::metrics::stats::Counts;
use crate::metrics::summary::{Figure, Summary};
use crate::metrics::threshold::Threshold;

// The figures on which a threshold sets a limit of its own for each finding.
const OF_CONNECTING: &[Figure] =
    &[Figure::ConnectionsFailed, Figure::ConnectionsEstablished, Figure::ConnectionsPeak];
const OF_DROPS: &[Figure] = &[Figure::ConnectionsDropped, Figure::ConnectionsReconnected];
const OF_SENDING: &[Figure] = &[Figure::MessagesSent, Figure::ThroughputSentPerSecond];
const OF_REJECTIONS: &[Figure] = &[Figure::MessagesAcked, Figure::MessagesRejected];
const OF_ACKNOWLEDGEMENTS: &[Figure] = &[Figure::MessagesAcked];
const OF_LOSS: &[Figure] = &[Figure::MessagesLost, Figure::MessagesReceived];

/// What a finding does to the verdict. The gravest comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Severity {
    Fails,
    /// The run may have failed, and the figures cannot tell.
    Undecided,
    Noted,
}

impl Severity {
    fn fails_if(fails: bool) -> Self {
        if fails { Self::Fails } else { Self::Noted }
    }
}

pub(super) type Graded = (Severity, Finding);

/// The groups that something happened to.
struct Affected<'a> {
    aggregator: &'a Aggregator<'a>,
    groups: Vec<Scope>,
}

impl<'a> Affected<'a> {
    fn by(aggregator: &'a Aggregator<'a>, happened: impl Fn(Scope) -> bool) -> Self {
        let all = (0..aggregator.scenario.groups.len()).map(Scope::Group);
        Self { aggregator, groups: all.filter(|&group| happened(group)).collect() }
    }

    fn counting(aggregator: &'a Aggregator<'a>, count: impl Fn(&Counts) -> u64) -> Self {
        Self::by(aggregator, |group| count(&aggregator.counters(group)) > 0)
    }

    fn has_threshold(&self, scope: Scope, figures: &[Figure]) -> bool {
        let covers = |threshold: &&Threshold| [Scope::Run, scope].contains(&threshold.scope);
        let mut covering = self.aggregator.scenario.thresholds.iter().filter(covers);
        covering.any(|threshold| threshold.figure().is_some_and(|it| figures.contains(&it)))
    }

    /// Fails the run unless each of them has a threshold on one of `figures`.
    fn severity(&self, figures: &[Figure]) -> Severity {
        Severity::fails_if(self.groups.iter().any(|&group| !self.has_threshold(group, figures)))
    }

    fn finding(&self, code: FindingCode, figures: &[Figure], message: String) -> Finding {
        let (scope, covered) = match self.groups[..] {
            [] => (Scope::Run, &[Scope::Run][..]),
            [only] => (only, &self.groups[..]),
            _ => (Scope::Run, &self.groups[..]),
        };
        let has_threshold = covered.iter().all(|&scope| self.has_threshold(scope, figures));
        let finding = Finding::new(code, message).about(self.aggregator.finding_scope(scope));
        Finding { has_threshold, ..finding }
    }
}

impl Aggregator<'_> {
    pub(crate) fn finding_scope(&self, scope: Scope) -> FindingScope {
        match scope {
            Scope::Run | Scope::Step(_) => FindingScope::Run,
            Scope::Group(group) => FindingScope::Group(self.scenario.groups[group].name.clone()),
            Scope::Worker(worker) => FindingScope::Worker(worker),
        }
    }

    /// Whether any threshold is there to judge the run, and not only to end it early.
    fn has_thresholds(&self) -> bool {
        self.scenario.thresholds.iter().any(|threshold| !threshold.aborts)
    }
}

/// Whether the described load was applied at all. Thresholds met by a smaller fleet prove nothing,
/// so these fail a run unless a threshold sets a limit of its own for each group concerned.
pub(super) fn load_findings(
    aggregator: &Aggregator<'_>,
    summary: &Summary,
    failures: &[Failure],
) -> Vec<Graded> {
    let findings = [
        failed_connections(aggregator, summary, failures),
        dropped_connections(aggregator, summary, failures),
        failed_reconnects(aggregator, failures),
        skipped_messages(aggregator, summary),
        unsent_messages(aggregator, summary).or_else(|| held_back_messages(aggregator, summary)),
        blocked_publishers(aggregator),
        nothing_received(aggregator),
        missed_fault(aggregator),
    ];
    findings.into_iter().flatten().collect()
}

fn failed_connections(
    aggregator: &Aggregator<'_>,
    Summary { connections, .. }: &Summary,
    failures: &[Failure],
) -> Option<Graded> {
    let causes = describe(failures, FailureKind::Connect)?;
    let part = share(connections.failed, connections.planned, "client");
    let message = format!("{part} could not connect: {causes}.");
    let affected = Affected::counting(aggregator, |counts| counts.failed);
    let finding = affected.finding(FindingCode::ConnectionsFailed, OF_CONNECTING, message);
    Some((affected.severity(OF_CONNECTING), finding))
}

/// Where clients are set to reconnect, thresholds say what a drop may cost.
fn severity_of_drops(aggregator: &Aggregator<'_>) -> Severity {
    let unexcused = Affected::by(aggregator, |group| {
        let counts = aggregator.counters(group);
        let is_meant = matches!(group, Scope::Group(group) if aggregator.scenario.disturbs(group));
        counts.stranded > 0 || (counts.dropped > 0 && !aggregator.has_thresholds() && !is_meant)
    });
    unexcused.severity(OF_DROPS)
}

fn dropped_connections(
    aggregator: &Aggregator<'_>,
    Summary { connections, .. }: &Summary,
    failures: &[Failure],
) -> Option<Graded> {
    let causes = describe(failures, FailureKind::Drop)?;
    let times = counted(connections.dropped, "connection");
    let back = match (connections.reconnected, aggregator.counters(Scope::Run).stranded) {
        (0, _) => String::new(),
        (_, 0) => ", and all came back".to_owned(),
        (_, stranded) => format!(", and {} did not come back", counted(stranded, "client")),
    };
    let message = format!("{times} dropped{back}: {causes}.");
    let affected = Affected::counting(aggregator, |counts| counts.dropped);
    let finding = affected.finding(FindingCode::ConnectionsDropped, OF_DROPS, message);
    Some((severity_of_drops(aggregator), finding))
}

fn failed_reconnects(aggregator: &Aggregator<'_>, failures: &[Failure]) -> Option<Graded> {
    let causes = describe(failures, FailureKind::Reconnect)?;
    let is_unforeseen = !aggregator.has_thresholds() && aggregator.scenario.faults.is_empty();
    let severity = severity_of_drops(aggregator).min(Severity::fails_if(is_unforeseen));
    let message = format!("Attempts to reconnect failed: {causes}.");
    Some((severity, Finding::new(FindingCode::ReconnectsFailed, message)))
}

fn skipped_messages(
    aggregator: &Aggregator<'_>,
    Summary { messages, .. }: &Summary,
) -> Option<Graded> {
    (messages.skipped > 0).then(|| {
        let part = share(messages.skipped, messages.planned, "planned message");
        let message = format!("Clients were not connected to send {part}.");
        let affected = Affected::counting(aggregator, |counts| counts.skipped);
        (Severity::Noted, affected.finding(FindingCode::MessagesSkipped, &[], message))
    })
}

fn unsent_messages(aggregator: &Aggregator<'_>, summary: &Summary) -> Option<Graded> {
    let unsent = |Summary { messages, .. }: &Summary| {
        messages.planned.saturating_sub(messages.sent + messages.skipped)
    };
    (unsent(summary) > 0).then(|| {
        let part = share(unsent(summary), summary.messages.planned, "planned message");
        let cause = match summary.messages.held_back {
            0 => "time ran out".to_owned(),
            _ => format!("the {} held messages back", holder(aggregator)),
        };
        let message = format!("{part} could not be sent, because {cause}.");
        let affected = Affected::by(aggregator, |group| unsent(&aggregator.summary(group)) > 0);
        let finding = affected.finding(FindingCode::MessagesNotSent, OF_SENDING, message);
        (affected.severity(OF_SENDING), finding)
    })
}

fn held_back_messages(
    aggregator: &Aggregator<'_>,
    Summary { messages, .. }: &Summary,
) -> Option<Graded> {
    (messages.held_back > 0).then(|| {
        let (holder, part) =
            (holder(aggregator), share(messages.held_back, messages.sent, "message"));
        let message = format!("The {holder} held back {part}, which counts towards their latency.");
        let affected = Affected::counting(aggregator, |counts| counts.held_back);
        (Severity::Noted, affected.finding(FindingCode::MessagesHeldBack, &[], message))
    })
}

fn holder(aggregator: &Aggregator<'_>) -> &'static str {
    if aggregator.scenario.spec.shapes_links() { "links or the broker" } else { "broker" }
}

fn blocked_publishers(aggregator: &Aggregator<'_>) -> Option<Graded> {
    let blocked = aggregator.counters(Scope::Run).blocked;
    (blocked > 0).then(|| {
        let message = format!(
            "The broker blocked a publishing connection {}, as it does when it is short of memory or disk.",
            counted(blocked, "time")
        );
        let affected = Affected::counting(aggregator, |counts| counts.blocked);
        (Severity::Noted, affected.finding(FindingCode::PublishersBlocked, &[], message))
    })
}

/// A broker that delivers nothing must not pass because subscribers never stayed long.
fn nothing_received(aggregator: &Aggregator<'_>) -> Option<Graded> {
    let group = (0..aggregator.scenario.groups.len()).find(|&group| {
        let while_listening = |step: usize, _, cell: &Counts| {
            if aggregator.scenario.steps[step].listening.contains(&group) {
                cell.missed()
            } else {
                0
            }
        };
        let scope = Scope::Group(group);
        aggregator.counters(scope).received == 0 && aggregator.shortfall(scope, while_listening) > 0
    })?;
    let name = &aggregator.scenario.groups[group].name;
    let message = format!(
        "Group `{name}` received nothing at all, and what it was away for cannot be held against the broker; let its clients stay for longer than the drain."
    );
    let finding = Finding::new(FindingCode::NothingReceived, message);
    Some((Severity::Undecided, finding.about(FindingScope::Group(name.clone()))))
}

/// A broker must not pass for having survived what did not happen to it.
fn missed_fault(aggregator: &Aggregator<'_>) -> Option<Graded> {
    let (_, fault) = aggregator.scenario.faults.iter().enumerate().find(|(index, fault)| {
        fault.on_broker().is_some()
            && aggregator.state.injection(*index).is_none_or(|it| it.start.is_none())
    })?;
    let message = format!(
        "The fault `{}` did not happen, since the operator could not act during its phase; look at its log, and run the test again.",
        fault.describe(aggregator.scenario)
    );
    Some((Severity::Undecided, Finding::new(FindingCode::FaultMissed, message)))
}

/// What the broker promised and did not do. Any threshold takes the place of these.
pub(super) fn delivery_findings(
    aggregator: &Aggregator<'_>,
    summary: &Summary,
    failures: &[Failure],
) -> Vec<Graded> {
    let severity = Severity::fails_if(!aggregator.has_thresholds());
    let findings = [
        rejected_messages(aggregator, failures).map(|finding| (severity, finding)),
        unacknowledged_messages(aggregator).map(|finding| (severity, finding)),
        lost_messages(aggregator, summary).map(|(own, finding)| (severity.max(own), finding)),
    ];
    findings.into_iter().flatten().collect()
}

fn rejected_messages(aggregator: &Aggregator<'_>, failures: &[Failure]) -> Option<Finding> {
    let causes = describe(failures, FailureKind::Publish)?;
    let counts = aggregator.counters(Scope::Run);
    let part = share(counts.rejected, counts.sent, "message");
    let message = format!("The broker refused {part}: {causes}.");
    let affected = Affected::counting(aggregator, |counts| counts.rejected);
    Some(affected.finding(FindingCode::MessagesRejected, OF_REJECTIONS, message))
}

fn unacknowledged_messages(aggregator: &Aggregator<'_>) -> Option<Finding> {
    let counts = aggregator.counters(Scope::Run);
    (counts.unanswered() > 0).then(|| {
        let part = share(counts.unanswered(), counts.sent_reliable, "message");
        let message = format!("The broker did not acknowledge {part} at QoS 1 or 2.");
        let affected = Affected::counting(aggregator, Counts::unanswered);
        affected.finding(FindingCode::MessagesUnacknowledged, OF_ACKNOWLEDGEMENTS, message)
    })
}

fn lost_messages(
    aggregator: &Aggregator<'_>,
    Summary { messages, .. }: &Summary,
) -> Option<Graded> {
    let lost = messages.lost.filter(|&lost| lost > 0)?;
    let reliable = aggregator.shortfall(Scope::Run, |_, _, cell| cell.missing_reliable());
    let severity = match aggregator.surely_lost(Scope::Run, Counts::missing_reliable) {
        0 if reliable > 0 => Severity::Undecided,
        surely => Severity::fails_if(surely > 0),
    };
    let [lost, expected, reliable] =
        [lost, messages.expected.unwrap_or(0), reliable].map(format_count);
    let message =
        format!("Lost {lost} of {expected} expected deliveries, {reliable} of them at QoS 1 or 2.");
    let has_lost = |group| aggregator.shortfall(group, |_, _, cell| cell.missing()) > 0;
    let affected = Affected::by(aggregator, has_lost);
    Some((severity, affected.finding(FindingCode::MessagesLost, OF_LOSS, message)))
}

fn share(part: u64, whole: u64, noun: &str) -> String {
    format!("{} of {}", format_count(part), counted(whole, noun))
}

/// The most frequent causes of one kind, if there were any.
pub(crate) fn describe(failures: &[Failure], kind: FailureKind) -> Option<String> {
    const SHOWN: usize = 3;
    let of_kind: Vec<&Failure> = failures.iter().filter(|failure| failure.kind == kind).collect();
    let mut causes: Vec<String> = (of_kind.iter().take(SHOWN))
        .map(|failure| {
            format!("{} ({} at {})", failure.cause, format_count(failure.count), failure.endpoint)
        })
        .collect();
    if of_kind.len() > SHOWN {
        causes.push(format!("and {} more", of_kind.len() - SHOWN));
    }
    (!causes.is_empty()).then(|| causes.join("; "))
}
