//! The checks that hold unless a threshold takes their place, and those of them that are about the load.

use super::aggregator::Aggregator;
use super::causes::describe;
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

/// What a finding does to the verdict. The gravest comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Severity {
    Fails,
    /// The run may have failed, and the figures cannot tell.
    Undecided,
    Noted,
}

impl Severity {
    pub(super) fn fails_if(fails: bool) -> Self {
        if fails { Self::Fails } else { Self::Noted }
    }
}

pub(super) type Graded = (Severity, Finding);

/// The groups that something happened to.
pub(super) struct Affected<'a> {
    aggregator: &'a Aggregator<'a>,
    groups: Vec<Scope>,
}

impl<'a> Affected<'a> {
    pub(super) fn by(aggregator: &'a Aggregator<'a>, happened: impl Fn(Scope) -> bool) -> Self {
        let all = (0..aggregator.scenario.groups.len()).map(Scope::Group);
        Self { aggregator, groups: all.filter(|&group| happened(group)).collect() }
    }

    pub(super) fn counting(aggregator: &'a Aggregator<'a>, count: impl Fn(&Counts) -> u64) -> Self {
        Self::by(aggregator, |group| count(&aggregator.counters(group)) > 0)
    }

    fn has_threshold(&self, scope: Scope, figures: &[Figure]) -> bool {
        let covers = |threshold: &&Threshold| [Scope::Run, scope].contains(&threshold.scope);
        let mut covering = self.aggregator.scenario.thresholds.iter().filter(covers);
        covering.any(|threshold| figures.iter().any(|&figure| threshold.limits(figure)))
    }

    /// Fails the run unless each of them has a threshold on one of `figures`.
    pub(super) fn severity(&self, figures: &[Figure]) -> Severity {
        Severity::fails_if(self.groups.iter().any(|&group| !self.has_threshold(group, figures)))
    }

    pub(super) fn finding(
        &self,
        code: FindingCode,
        figures: &[Figure],
        message: String,
    ) -> Finding {
        let (scope, covered) = match self.groups[..] {
            [] => (Scope::Run, &[Scope::Run][..]),
            [only] => (only, &self.groups[..]),
            _ => (Scope::Run, &self.groups[..]),
        };
        let has_threshold = covered.iter().all(|&scope| self.has_threshold(scope, figures));
        let finding = Finding::new(code, message).about(self.aggregator.finding_scope(scope));
        Finding { has_threshold, ..finding }
    }

    /// The finding of a check that they have failed, if any group has.
    pub(super) fn failure(
        &self,
        code: FindingCode,
        figures: &[Figure],
        message: impl FnOnce() -> String,
    ) -> Option<Graded> {
        (!self.groups.is_empty())
            .then(|| (self.severity(figures), self.finding(code, figures, message())))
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
}

/// Whether the described load was applied at all. Thresholds met by a smaller fleet prove nothing,
/// so these fail a run unless a threshold sets a limit of its own for each group concerned.
pub(super) fn load_findings(
    aggregator: &Aggregator<'_>,
    summary: &Summary,
    failures: &[Failure],
) -> Vec<Graded> {
    let findings = [
        nothing_sent(aggregator, summary),
        failed_connections(aggregator, summary, failures),
        dropped_connections(aggregator, summary, failures),
        failed_reconnects(aggregator, failures),
        skipped_messages(aggregator, summary),
        unsent_messages(aggregator, summary).or_else(|| held_back_messages(aggregator, summary)),
        blocked_publishers(aggregator),
        missed_fault(aggregator),
    ];
    findings.into_iter().flatten().collect()
}

/// No threshold excuses this: a test that is about messages has then shown nothing.
fn nothing_sent(aggregator: &Aggregator<'_>, Summary { messages, .. }: &Summary) -> Option<Graded> {
    let publishes = aggregator.scenario.groups.iter().any(|group| !group.publications.is_empty());
    (publishes && messages.sent == 0).then(|| {
        let (severity, message) = match messages.planned {
            0 => (Severity::Undecided, "No message was sent, since none came due; publish for longer, or remove `publish` from the groups.".to_owned()),
            planned => (Severity::Fails, format!("No message was sent, of {} planned.", format_count(planned))),
        };
        (severity, Finding::new(FindingCode::NothingSent, message))
    })
}

fn failed_connections(
    aggregator: &Aggregator<'_>,
    Summary { connections, .. }: &Summary,
    failures: &[Failure],
) -> Option<Graded> {
    let causes = describe(aggregator, failures, FailureKind::Connect)?;
    let part = share(connections.failed, connections.planned, "client");
    let message = format!("{part} could not connect: {causes}.");
    let affected = Affected::counting(aggregator, |counts| counts.failed);
    let finding = affected.finding(FindingCode::ConnectionsFailed, OF_CONNECTING, message);
    Some((affected.severity(OF_CONNECTING), finding))
}

/// A fault may cost clients their connections, if they come back.
fn severity_of_drops(aggregator: &Aggregator<'_>) -> Severity {
    let unexcused = Affected::by(aggregator, |group| {
        let counts = aggregator.counters(group);
        let is_meant = matches!(group, Scope::Group(group) if aggregator.scenario.disturbs(group));
        counts.stranded > 0 || (counts.dropped + counts.failed_reconnects > 0 && !is_meant)
    });
    unexcused.severity(OF_DROPS)
}

fn dropped_connections(
    aggregator: &Aggregator<'_>,
    Summary { connections, .. }: &Summary,
    failures: &[Failure],
) -> Option<Graded> {
    let causes = describe(aggregator, failures, FailureKind::Drop)?;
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
    let causes = describe(aggregator, failures, FailureKind::Reconnect)?;
    let message = format!("Attempts to reconnect failed: {causes}.");
    let affected = Affected::counting(aggregator, |counts| counts.failed_reconnects);
    let finding = affected.finding(FindingCode::ReconnectsFailed, OF_DROPS, message);
    Some((severity_of_drops(aggregator), finding))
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
        let still_held = aggregator.counters(Scope::Run).held_to_the_end;
        let cause = match summary.messages.held_back + still_held {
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

pub(super) fn share(part: u64, whole: u64, noun: &str) -> String {
    format!("{} of {}", format_count(part), counted(whole, noun))
}
