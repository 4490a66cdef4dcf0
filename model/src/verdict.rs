//! Judges a finished run, and says why.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::caveats::caveats;
use crate::histogram::Histogram;
use crate::ledger::{Ledger, Scope};
use crate::report::{Failure, FailureKind};
use crate::summary::Summary;
use crate::threshold::{Check, Threshold};
use crate::units::{counted, format_count};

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
    let mut limits = generator_limits(ledger, &failures);
    if let Some(interruption) = ledger.state.interruption() {
        let blames_broker = interruption.verdict == Verdict::Failed;
        let verdict = if blames_broker && !limits.is_empty() {
            Verdict::Inconclusive
        } else {
            interruption.verdict
        };
        limits.insert(if blames_broker { limits.len() } else { 0 }, interruption.message.clone());
        limits.extend(caveats(ledger, summary));
        // Thresholds are for whole runs, and what was never tried is no finding.
        return Judgement { verdict, reasons: limits, checks: Vec::new() };
    }

    let (mut checks, mut excuses) = (Vec::new(), Vec::new());
    for threshold in &ledger.scenario.thresholds {
        let own = (threshold.scope != Scope::Run).then(|| ledger.summary(threshold.scope));
        let summary = own.as_ref().unwrap_or(summary);
        let check = threshold.check(summary, &ledger.tally(threshold.scope));
        if !check.passed {
            excuses.extend(excuse(ledger, threshold, summary));
        }
        checks.push(check);
    }
    let (failing, noted): (Vec<Finding>, Vec<Finding>) =
        (checks.iter().filter(|check| !check.passed))
            .map(|check| Finding { fails: true, sentence: missed(check) })
            .chain(load_findings(ledger, summary, &failures))
            .chain(delivery_findings(ledger, summary, &failures))
            .partition(|finding| finding.fails);
    if excuses.len() == failing.len() {
        limits.extend(excuses.into_iter().take(1));
    }
    let (verdict, opening) = match (limits.is_empty(), failing.is_empty()) {
        (false, _) => (Verdict::Inconclusive, limits),
        (true, false) => (Verdict::Failed, Vec::new()),
        (true, true) => (
            Verdict::Passed,
            vec![pass(
                ledger.scenario.thresholds.iter().filter(|threshold| !threshold.aborts).count(),
            )],
        ),
    };
    let findings = failing.into_iter().chain(noted).map(|finding| finding.sentence);
    let reasons = opening.into_iter().chain(findings).chain(caveats(ledger, summary)).collect();
    Judgement { verdict, reasons, checks }
}

/// The ways in which the generator fell short, so that the figures do not show the broker's limits.
fn generator_limits(ledger: &Ledger<'_>, failures: &[Failure]) -> Vec<String> {
    let interval = ledger.scenario.timeline_interval();
    let saturated: Vec<(usize, String)> = (ledger.workers.iter().enumerate())
        .filter_map(|(index, worker)| Some((index, worker.report.as_ref()?.saturation(interval)?)))
        .collect();
    let saturation = saturated.first().map(|(index, why)| match saturated.len() {
        1 => format!("worker {index} {why}"),
        all => format!("worker {index}, like {}, {why}", counted(all as u64 - 1, "other")),
    });
    let causes = describe(failures, FailureKind::Generator).into_iter().chain(saturation);
    causes.map(|cause| format!("The generator was the limit, not the broker: {cause}.")).collect()
}

/// A sentence on how the generator's own lateness can be why a latency threshold was missed.
fn excuse(ledger: &Ledger<'_>, threshold: &Threshold, summary: &Summary) -> Option<String> {
    let mut lag = Histogram::default();
    ledger.reports(Scope::Run).for_each(|report| lag.merge_packed(&report.loop_lag));
    let (own, path) = (threshold.excused_by(summary, &lag.latency()?)?, &threshold.path);
    Some(format!(
        "The generator's own delay of {own}ms is enough to explain {path}; give the workers more CPU, or add workers."
    ))
}

fn pass(thresholds: usize) -> String {
    match thresholds {
        0 => "Every client connected and stayed, and no message at QoS 1 or 2 went missing.".into(),
        1 => "The threshold was met.".into(),
        _ => format!("All {thresholds} thresholds were met."),
    }
}

pub(crate) fn missed(check: &Check) -> String {
    let threshold = &check.threshold;
    match &check.measured {
        Some(value) => format!("Threshold `{threshold}` was missed: measured {value}."),
        None => format!("Threshold `{threshold}` was missed: the run measured no such figure."),
    }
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
    // Where clients are set to reconnect, thresholds say what a drop may cost.
    let has_thresholds = ledger.scenario.thresholds.iter().any(|threshold| !threshold.aborts);
    let stranded: u64 = ledger.reports(Scope::Run).map(|report| report.stranded).sum();
    let drops_fail = !limited(&["connections.dropped", "connections.reconnected"])
        && (stranded > 0 || !has_thresholds);
    if let Some(causes) = describe(failures, FailureKind::Drop) {
        let times = counted(connections.dropped, "connection");
        let back = match (connections.reconnected, stranded) {
            (0, _) => String::new(),
            (_, 0) => ", and all came back".to_owned(),
            _ => format!(", and {} did not come back", counted(stranded, "client")),
        };
        findings.push(Finding {
            fails: drops_fail,
            sentence: format!("{times} dropped{back}: {causes}."),
        });
    }
    if let Some(causes) = describe(failures, FailureKind::Reconnect) {
        findings.push(Finding {
            fails: drops_fail,
            sentence: format!("Attempts to reconnect failed: {causes}."),
        });
    }
    if messages.skipped > 0 {
        let part = share(messages.skipped, messages.planned, "planned message");
        findings.push(Finding {
            fails: false,
            sentence: format!("Clients were not connected to send {part}."),
        });
    }
    let unsent = messages.planned.saturating_sub(messages.sent + messages.skipped);
    if unsent > 0 {
        let cause =
            if messages.held_back > 0 { "the broker held messages back" } else { "time ran out" };
        findings.push(Finding {
            fails: !limited(&["messages.sent", "throughput.sentPerSecond"]),
            sentence: format!(
                "{} could not be sent, because {cause}.",
                share(unsent, messages.planned, "planned message")
            ),
        });
    } else if messages.held_back > 0 {
        let part = share(messages.held_back, messages.sent, "message");
        findings.push(Finding {
            fails: false,
            sentence: format!("The broker held back {part}, which counts towards their latency."),
        });
    }
    findings
}

/// What the broker promised and did not do. Any threshold takes the place of these.
fn delivery_findings(ledger: &Ledger<'_>, summary: &Summary, failures: &[Failure]) -> Vec<Finding> {
    let counters = ledger.counters(Scope::Run);
    let fails = ledger.scenario.thresholds.iter().all(|threshold| threshold.aborts);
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
    let lost_reliable = ledger.shortfall(Scope::Run, |_, _, counters| counters.missing_reliable());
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
