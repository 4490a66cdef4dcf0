//! What went wrong in a run, apart from its thresholds.

use super::aggregator::Aggregator;
use crate::base::units::{counted, format_count};
use crate::control::messages::{Failure, FailureKind};
use crate::metrics::scope::Scope;
use crate::metrics::stats::Counts;
use crate::metrics::summary::{Figure, Summary};
use crate::metrics::threshold::Threshold;
use crate::scenario::faults::FaultKind;

/// The words by which a capacity search knows these findings.
pub(crate) const REFUSED: &str = "The broker refused";
pub(crate) const UNANSWERED: &str = "The broker did not acknowledge";
pub(crate) const LINKS_OR_BROKER: &str = "links or the broker";

pub(crate) struct Finding {
    pub(crate) weight: Weight,
    pub(crate) sentence: String,
}

/// What a finding does to the verdict. The gravest comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Weight {
    Fails,
    /// The run may have failed, and the figures cannot tell.
    Undecided,
    Noted,
}

impl Weight {
    fn fails_if(fails: bool) -> Self {
        if fails { Self::Fails } else { Self::Noted }
    }
}

/// Whether the described load was applied at all. Thresholds met by a smaller fleet prove nothing,
/// so these fail a run unless a threshold sets a limit of its own for each group concerned.
pub(crate) fn load_findings(
    aggregator: &Aggregator<'_>,
    summary: &Summary,
    failures: &[Failure],
) -> Vec<Finding> {
    let fails = |figures: &[Figure], concerns: &dyn Fn(Scope) -> bool| {
        let is_limited = |group: Scope| {
            let covers = |threshold: &&Threshold| [Scope::Run, group].contains(&threshold.scope);
            let mut covering = aggregator.scenario.thresholds.iter().filter(covers);
            covering.any(|threshold| threshold.figure().is_some_and(|it| figures.contains(&it)))
        };
        Weight::fails_if(groups(aggregator).any(|group| !is_limited(group) && concerns(group)))
    };
    let Summary { connections, messages, .. } = summary;
    let mut findings = Vec::new();
    if let Some(causes) = describe(failures, FailureKind::Connect) {
        let part = share(connections.failed, connections.planned, "client");
        findings.push(Finding {
            weight: fails(
                &[
                    Figure::ConnectionsFailed,
                    Figure::ConnectionsEstablished,
                    Figure::ConnectionsPeak,
                ],
                &|group| aggregator.counters(group).failed > 0,
            ),
            sentence: format!("{part} could not connect: {causes}."),
        });
    }
    // Where clients are set to reconnect, thresholds say what a drop may cost.
    let has_thresholds = aggregator.scenario.thresholds.iter().any(|threshold| !threshold.aborts);
    let stranded = aggregator.counters(Scope::Run).stranded;
    let of_drops = fails(&[Figure::ConnectionsDropped, Figure::ConnectionsReconnected], &|group| {
        let counters = aggregator.counters(group);
        let is_meant = matches!(group, Scope::Group(group) if aggregator.scenario.disturbs(group));
        counters.stranded > 0 || (counters.dropped > 0 && !has_thresholds && !is_meant)
    });
    if let Some(causes) = describe(failures, FailureKind::Drop) {
        let times = counted(connections.dropped, "connection");
        let back = match (connections.reconnected, stranded) {
            (0, _) => String::new(),
            (_, 0) => ", and all came back".to_owned(),
            _ => format!(", and {} did not come back", counted(stranded, "client")),
        };
        findings.push(Finding {
            weight: of_drops,
            sentence: format!("{times} dropped{back}: {causes}."),
        });
    }
    if let Some(causes) = describe(failures, FailureKind::Reconnect) {
        findings.push(Finding {
            weight: of_drops
                .min(Weight::fails_if(!has_thresholds && aggregator.scenario.faults.is_empty())),
            sentence: format!("Attempts to reconnect failed: {causes}."),
        });
    }
    if messages.skipped > 0 {
        let part = share(messages.skipped, messages.planned, "planned message");
        findings.push(Finding {
            weight: Weight::Noted,
            sentence: format!("Clients were not connected to send {part}."),
        });
    }
    let unsent_in = |Summary { messages, .. }: &Summary| {
        messages.planned.saturating_sub(messages.sent + messages.skipped)
    };
    let is_shaped = aggregator.scenario.networks.iter().any(Option::is_some)
        || aggregator
            .scenario
            .faults
            .iter()
            .any(|it| matches!(it.kind, FaultKind::CutLinks { .. }));
    let holder = if is_shaped { LINKS_OR_BROKER } else { "broker" };
    let unsent = unsent_in(summary);
    if unsent > 0 {
        let cause = match messages.held_back {
            0 => "time ran out".to_owned(),
            _ => format!("the {holder} held messages back"),
        };
        findings.push(Finding {
            weight: fails(&[Figure::MessagesSent, Figure::ThroughputSentPerSecond], &|group| {
                unsent_in(&aggregator.summary(group)) > 0
            }),
            sentence: format!(
                "{} could not be sent, because {cause}.",
                share(unsent, messages.planned, "planned message")
            ),
        });
    } else if messages.held_back > 0 {
        let part = share(messages.held_back, messages.sent, "message");
        findings.push(Finding {
            weight: Weight::Noted,
            sentence: format!("The {holder} held back {part}, which counts towards their latency."),
        });
    }
    if let blocked @ 1.. = aggregator.counters(Scope::Run).blocked {
        findings.push(Finding {
            weight: Weight::Noted,
            sentence: format!(
                "The broker blocked a publishing connection {}, as it does when it is short of memory or disk.",
                counted(blocked, "time")
            ),
        });
    }
    findings.extend(never_reached(aggregator));
    findings.extend(never_struck(aggregator));
    findings
}

/// A broker must not pass for having survived what did not happen to it.
fn never_struck(aggregator: &Aggregator<'_>) -> Option<Finding> {
    let (_, fault) = aggregator.scenario.faults.iter().enumerate().find(|(index, fault)| {
        fault.on_broker().is_some()
            && aggregator.state.injection(*index).is_none_or(|it| it.start.is_none())
    })?;
    Some(Finding {
        weight: Weight::Undecided,
        sentence: format!(
            "The fault `{}` did not happen, since the operator could not act during its phase; look at its log, and run the test again.",
            fault.describe(aggregator.scenario)
        ),
    })
}

/// A broker that delivers nothing must not pass because subscribers never stayed long.
fn never_reached(aggregator: &Aggregator<'_>) -> Option<Finding> {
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
    Some(Finding {
        weight: Weight::Undecided,
        sentence: format!(
            "Group `{name}` received nothing at all, and what it was away for cannot be held against the broker; let its clients stay for longer than the drain."
        ),
    })
}

fn groups(aggregator: &Aggregator<'_>) -> impl Iterator<Item = Scope> + use<> {
    (0..aggregator.scenario.groups.len()).map(Scope::Group)
}

/// What the broker promised and did not do. Any threshold takes the place of these.
pub(crate) fn delivery_findings(
    aggregator: &Aggregator<'_>,
    summary: &Summary,
    failures: &[Failure],
) -> Vec<Finding> {
    let counters = aggregator.counters(Scope::Run);
    let weight =
        Weight::fails_if(aggregator.scenario.thresholds.iter().all(|threshold| threshold.aborts));
    let mut findings = Vec::new();
    if let Some(causes) = describe(failures, FailureKind::Publish) {
        let part = share(counters.rejected, counters.sent, "message");
        findings.push(Finding { weight, sentence: format!("{REFUSED} {part}: {causes}.") });
    }
    let unanswered = counters.unanswered();
    if unanswered > 0 {
        let part = share(unanswered, counters.sent_reliable, "message");
        let sentence = format!("{UNANSWERED} {part} at QoS 1 or 2.");
        findings.push(Finding { weight, sentence });
    }
    let lost_reliable =
        aggregator.shortfall(Scope::Run, |_, _, counters| counters.missing_reliable());
    if let Some(lost @ 1..) = summary.messages.lost {
        let (lost, expected) =
            (format_count(lost), format_count(summary.messages.expected.unwrap_or(0)));
        let reliable = format_count(lost_reliable);
        findings.push(Finding {
            weight: weight.max(
                match aggregator.surely_lost(Scope::Run, Counts::missing_reliable) {
                    0 if lost_reliable > 0 => Weight::Undecided,
                    surely => Weight::fails_if(surely > 0),
                },
            ),
            sentence: format!(
                "Lost {lost} of {expected} expected deliveries, {reliable} of them at QoS 1 or 2."
            ),
        });
    }
    findings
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
