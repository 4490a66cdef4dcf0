//! Judges a finished run, and says why.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::ledger::{Ledger, Scope};
use crate::report::{Failure, FailureKind};
use crate::summary::Summary;
use crate::threshold::Check;
use crate::units::{counted, format_count, format_duration};

/// How a run came out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Verdict {
    Passed,
    Failed,
    Inconclusive,
    Error,
    Aborted,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

pub(crate) struct Judgement {
    pub(crate) verdict: Verdict,
    /// What decided the verdict comes first.
    pub(crate) reasons: Vec<String>,
    pub(crate) checks: Vec<Check>,
}

/// Something that went wrong, and whether it fails the run.
struct Finding {
    fails: bool,
    sentence: String,
}

pub(crate) fn judge(ledger: &Ledger<'_>, summary: &Summary) -> Judgement {
    let failures = ledger.failures();
    let shortage = describe(&failures, FailureKind::Generator).map(|causes| {
        format!("The generator was the limit, so the figures do not show the broker's: {causes}.")
    });
    if let Some(interruption) = ledger.state.interruption() {
        // Thresholds are for whole runs, and what was never tried is no finding.
        let mut reasons = vec![interruption.message.clone()];
        reasons.extend(shortage.into_iter().chain(caveats(ledger, summary)));
        return Judgement { verdict: interruption.verdict, reasons, checks: Vec::new() };
    }

    let checks: Vec<Check> = (ledger.scenario.thresholds.iter())
        .map(|threshold| match threshold.scope {
            Scope::Run => threshold.check(summary),
            scope => threshold.check(&ledger.summary(scope)),
        })
        .collect();
    let (failing, noted): (Vec<Finding>, Vec<Finding>) = (checks.iter().filter_map(missed))
        .chain(load_findings(ledger, summary, &failures))
        .chain(delivery_findings(ledger, summary, &failures))
        .partition(|finding| finding.fails);
    let (verdict, opening) = match (shortage, failing.is_empty()) {
        (Some(shortage), _) => (Verdict::Inconclusive, Some(shortage)),
        (None, false) => (Verdict::Failed, None),
        (None, true) => (Verdict::Passed, Some(pass(checks.len()))),
    };
    let findings = failing.into_iter().chain(noted).map(|finding| finding.sentence);
    let reasons = opening.into_iter().chain(findings).chain(caveats(ledger, summary)).collect();
    Judgement { verdict, reasons, checks }
}

fn pass(thresholds: usize) -> String {
    match thresholds {
        0 => "Every client connected and stayed, and no message at QoS 1 or 2 went missing.".into(),
        1 => "The threshold was met.".into(),
        _ => format!("All {thresholds} thresholds were met."),
    }
}

fn missed(check: &Check) -> Option<Finding> {
    let threshold = &check.threshold;
    let sentence = match &check.measured {
        Some(value) => format!("Threshold `{threshold}` was missed: measured {value}."),
        None => format!("Threshold `{threshold}` was missed: the run measured no such figure."),
    };
    (!check.passed).then_some(Finding { fails: true, sentence })
}

/// Whether the described load was applied at all. Thresholds met by a smaller fleet prove nothing,
/// so these fail a run unless one of its thresholds sets a limit of its own for them.
fn load_findings(ledger: &Ledger<'_>, summary: &Summary, failures: &[Failure]) -> Vec<Finding> {
    let limited = |paths: &[&str]| {
        ledger.scenario.thresholds.iter().any(|threshold| paths.contains(&threshold.path.as_str()))
    };
    let Summary { connections, messages, .. } = summary;
    let mut findings = Vec::new();
    if let Some(causes) = describe(failures, FailureKind::Connect) {
        let part = share(connections.failed, connections.planned, "client");
        findings.push(Finding {
            fails: !limited(&["connections.failed", "connections.established", "connections.peak"]),
            sentence: format!("{part} could not connect: {causes}."),
        });
    }
    if let Some(causes) = describe(failures, FailureKind::Drop) {
        let part = share(connections.dropped, connections.established, "connection");
        findings.push(Finding {
            fails: !limited(&["connections.dropped"]),
            sentence: format!("{part} dropped: {causes}."),
        });
    }
    if messages.sent < messages.planned {
        let part = share(messages.planned - messages.sent, messages.planned, "planned message");
        let absent = connections.failed + connections.dropped > 0;
        let cause = if absent { "clients were not connected" } else { "sending fell behind" };
        findings.push(Finding {
            fails: !absent && !limited(&["messages.sent", "throughput.sentPerSecond"]),
            sentence: format!("{part} could not be sent, because {cause}."),
        });
    }
    findings
}

/// What the broker promised and did not do. Any threshold takes the place of these.
fn delivery_findings(ledger: &Ledger<'_>, summary: &Summary, failures: &[Failure]) -> Vec<Finding> {
    let counters = ledger.counters(Scope::Run);
    let fails = ledger.scenario.thresholds.is_empty();
    let mut findings = Vec::new();
    if let Some(causes) = describe(failures, FailureKind::Publish) {
        let part = share(counters.rejected, counters.sent, "message");
        findings.push(Finding { fails, sentence: format!("The broker refused {part}: {causes}.") });
    }
    let unanswered = counters.unanswered();
    if unanswered > 0 {
        let part = share(unanswered, counters.sent_reliable, "message");
        let sentence = format!("The broker did not acknowledge {part} at QoS 1 or 2.");
        findings.push(Finding { fails, sentence });
    }
    let lost_reliable = ledger.shortfall(Scope::Run, |_, counters| counters.missing_reliable());
    if let Some(lost @ 1..) = summary.messages.lost {
        let (lost, expected) = (format_count(lost), format_count(counters.expected()));
        let reliable = format_count(lost_reliable);
        findings.push(Finding {
            fails: fails && lost_reliable > 0,
            sentence: format!(
                "Lost {lost} of {expected} expected deliveries, {reliable} of them at QoS 1 or 2."
            ),
        });
    }
    findings
}

/// What a reader must know in order not to misread the figures.
fn caveats(ledger: &Ledger<'_>, summary: &Summary) -> Vec<String> {
    let mut caveats = Vec::new();
    if summary.messages.lost.is_some_and(|lost| lost > 0) {
        if ledger.state.spans().iter().any(|span| span.backlog) {
            caveats.push(
                "Messages were still arriving when the drain ended, so some counted as lost may \
                 only be late; raise `drain` to tell."
                    .to_owned(),
            );
        }
        let subscribers_missing =
            ledger.scenario.groups.iter().enumerate().any(|(index, group)| {
                let counters = ledger.counters(Scope::Group(index));
                !group.subscriptions.is_empty() && counters.failed + counters.dropped > 0
            });
        if subscribers_missing {
            caveats.push(
                "The lost count includes messages for subscribers that were not connected.".into(),
            );
        }
    }
    let early = ledger.counters(Scope::Run).early;
    if early > 0 {
        caveats.push(format!(
            "The workers' clocks disagree, so end-to-end latency is off: {} arrived before being due.",
            counted(early, "message"),
        ));
    }
    if let Some(late @ 1..) = ledger.reports(Scope::Run).map(|report| report.joined_late).max() {
        let late = format_duration(late);
        caveats.push(format!(
            "A worker heard of a phase {late} after its start, which adds to latency."
        ));
    }
    caveats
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
