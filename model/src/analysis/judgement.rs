//! Judges a finished run, and says why.

use super::aggregator::Aggregator;
use super::caveats::caveats;
use super::findings::{Finding, Weight, delivery_findings, describe, load_findings};
use crate::base::units::counted;
use crate::control::messages::{Failure, FailureKind};
use crate::metrics::histogram::Histogram;
use crate::metrics::scope::Scope;
use crate::metrics::summary::Summary;
use crate::metrics::threshold::{Check, Threshold};
use crate::metrics::verdict::Verdict;

/// How every sentence that blames the generator begins.
pub(crate) const GENERATOR: &str = "The generator";

pub(crate) struct Judgement {
    pub(crate) verdict: Verdict,
    /// What decided the verdict comes first.
    pub(crate) reasons: Vec<String>,
    pub(crate) checks: Vec<Check>,
}

pub(crate) fn judge(aggregator: &Aggregator<'_>, summary: &Summary) -> Judgement {
    let failures = aggregator.failures();
    let mut limits = generator_limits(aggregator, &failures);
    if let Some(interruption) = aggregator.state.interruption() {
        let blames_broker = interruption.verdict == Verdict::Failed;
        let verdict = if blames_broker && !limits.is_empty() {
            Verdict::Inconclusive
        } else {
            interruption.verdict
        };
        limits.insert(if blames_broker { limits.len() } else { 0 }, interruption.message.clone());
        limits.extend(caveats(aggregator, summary));
        // Thresholds are for whole runs, and what was never tried is no finding.
        return Judgement { verdict, reasons: limits, checks: Vec::new() };
    }

    let (mut checks, mut findings, mut excuses) = (Vec::new(), Vec::new(), Vec::new());
    for threshold in &aggregator.scenario.thresholds {
        let own = (threshold.scope != Scope::Run).then(|| aggregator.summary(threshold.scope));
        let (summary, stats) = (own.as_ref().unwrap_or(summary), aggregator.stats(threshold.scope));
        let mut check = threshold.check(summary, &stats);
        if threshold.turns_on(aggregator.loss_bounds(threshold.scope), summary, &stats) {
            check.passed = false;
            let sentence = format!("Threshold `{}` cannot be decided.", check.threshold);
            findings.push(Finding { weight: Weight::Undecided, sentence });
        } else if !check.passed {
            excuses.extend(excuse(aggregator, threshold, summary));
            findings.push(Finding { weight: Weight::Fails, sentence: missed(&check) });
        }
        checks.push(check);
    }
    findings.extend(load_findings(aggregator, summary, &failures));
    findings.extend(delivery_findings(aggregator, summary, &failures));
    findings.sort_by_key(|finding| finding.weight);
    if excuses.len() == findings.iter().filter(|finding| finding.weight == Weight::Fails).count() {
        limits.extend(excuses.into_iter().take(1));
    }
    let (verdict, opening) = match findings.first().map(|finding| finding.weight) {
        _ if !limits.is_empty() => (Verdict::Inconclusive, limits),
        Some(Weight::Fails) => (Verdict::Failed, Vec::new()),
        Some(Weight::Undecided) => (Verdict::Inconclusive, Vec::new()),
        Some(Weight::Noted) | None => {
            let thresholds =
                aggregator.scenario.thresholds.iter().filter(|threshold| !threshold.aborts);
            (Verdict::Passed, vec![pass(thresholds.count(), summary.connections.dropped)])
        }
    };
    let findings = findings.into_iter().map(|finding| finding.sentence);
    let reasons = opening.into_iter().chain(findings).chain(caveats(aggregator, summary)).collect();
    Judgement { verdict, reasons, checks }
}

/// The ways in which the generator fell short, so that the figures do not show the broker's limits.
fn generator_limits(aggregator: &Aggregator<'_>, failures: &[Failure]) -> Vec<String> {
    let interval = aggregator.interval();
    let saturated: Vec<(usize, String)> = (aggregator.workers.iter().enumerate())
        .filter_map(|(index, worker)| Some((index, worker.report.as_ref()?.saturation(interval)?)))
        .collect();
    let saturation = saturated.first().map(|(index, why)| match saturated.len() {
        1 => format!("worker {index} {why}"),
        all => format!("worker {index}, like {}, {why}", counted(all as u64 - 1, "other")),
    });
    let causes = describe(failures, FailureKind::Generator).into_iter().chain(saturation);
    causes.map(|cause| format!("{GENERATOR} was the limit, not the broker: {cause}.")).collect()
}

/// A sentence on how the generator's own lateness can be why a latency threshold was missed.
fn excuse(aggregator: &Aggregator<'_>, threshold: &Threshold, summary: &Summary) -> Option<String> {
    let mut lag = Histogram::default();
    aggregator.reports(Scope::Run).for_each(|report| lag.merge_packed(&report.loop_lag));
    let (own, path) = (threshold.excused_by(summary, &lag.latency()?)?, &threshold.path);
    Some(format!(
        "{GENERATOR}'s own delay of {own}ms is enough to explain {path}; give the workers more CPU, or add workers."
    ))
}

fn pass(thresholds: usize, dropped: u64) -> String {
    match thresholds {
        0 if dropped > 0 => {
            "Every client came back from the faults, and no message at QoS 1 or 2 went missing."
                .into()
        }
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
