//! Judges a finished run, and says why.

use super::aggregator::Aggregator;
use super::caveats::caveats;
use super::checks::{Severity, delivery_findings, describe, load_findings};
use super::finding::{Finding, FindingCode, FindingScope};
use crate::base::units::counted;
use crate::control::messages::{Failure, FailureKind};
use crate::control::state::Interruption;
use crate::metrics::histogram::Histogram;
use crate::metrics::scope::Scope;
use crate::metrics::summary::Summary;
use crate::metrics::threshold::{Check, Threshold};
use crate::metrics::verdict::Verdict;

pub(crate) struct Judgement {
    pub(crate) verdict: Verdict,
    /// What decided the verdict comes first.
    pub(crate) findings: Vec<Finding>,
    pub(crate) checks: Vec<Check>,
}

pub(crate) fn judge(aggregator: &Aggregator<'_>, summary: &Summary) -> Judgement {
    let failures = aggregator.failures();
    let limits = generator_limits(aggregator, &failures);
    let mut judgement = match aggregator.state.interruption() {
        Some(interruption) => judge_interrupted(aggregator, interruption, limits),
        None => judge_whole(aggregator, summary, &failures, limits),
    };
    judgement.findings.extend(caveats(aggregator, summary));
    judgement
}

/// Thresholds are for whole runs, and what was never tried is no finding.
fn judge_interrupted(
    aggregator: &Aggregator<'_>,
    interruption: &Interruption,
    mut findings: Vec<Finding>,
) -> Judgement {
    let is_excused = interruption.verdict == Verdict::Failed && !findings.is_empty();
    let worker = aggregator.state.failed_worker();
    let cause = Finding::new(interruption.reason.as_str().into(), &interruption.message)
        .about(worker.map_or(FindingScope::Run, FindingScope::Worker));
    findings.insert(if is_excused { findings.len() } else { 0 }, cause);
    let verdict = if is_excused { Verdict::Inconclusive } else { interruption.verdict };
    Judgement { verdict, findings, checks: Vec::new() }
}

fn judge_whole(
    aggregator: &Aggregator<'_>,
    summary: &Summary,
    failures: &[Failure],
    mut limits: Vec<Finding>,
) -> Judgement {
    let (mut checks, mut graded, mut excuses) = (Vec::new(), Vec::new(), Vec::new());
    for threshold in &aggregator.scenario.thresholds {
        let own = (threshold.scope != Scope::Run).then(|| aggregator.summary(threshold.scope));
        let (summary, stats) = (own.as_ref().unwrap_or(summary), aggregator.stats(threshold.scope));
        let finding = |code, message: String| {
            Finding::new(code, message).about(aggregator.finding_scope(threshold.scope))
        };
        let mut check = threshold.check(summary, &stats);
        if threshold.turns_on(aggregator.loss_bounds(threshold.scope), summary, &stats) {
            check.passed = false;
            let message = format!("Threshold `{}` cannot be decided.", check.threshold);
            graded.push((Severity::Undecided, finding(FindingCode::ThresholdUndecided, message)));
        } else if !check.passed {
            let excuse = excuse(aggregator, threshold, summary);
            excuses.extend(excuse.map(|message| finding(FindingCode::GeneratorDelay, message)));
            let message = format!("{}.", missed(&check));
            graded.push((Severity::Fails, finding(FindingCode::ThresholdMissed, message)));
        }
        checks.push(check);
    }
    graded.extend(load_findings(aggregator, summary, failures));
    graded.extend(delivery_findings(aggregator, summary, failures));
    graded.sort_by_key(|&(severity, _)| severity);
    if excuses.len() == graded.iter().filter(|(severity, _)| *severity == Severity::Fails).count() {
        limits.extend(excuses.into_iter().take(1));
    }
    let (verdict, mut findings) = match graded.first().map(|&(severity, _)| severity) {
        _ if !limits.is_empty() => (Verdict::Inconclusive, limits),
        Some(Severity::Fails) => (Verdict::Failed, Vec::new()),
        Some(Severity::Undecided) => (Verdict::Inconclusive, Vec::new()),
        Some(Severity::Noted) | None => (Verdict::Passed, vec![pass(aggregator, summary)]),
    };
    findings.extend(graded.into_iter().map(|(_, finding)| finding));
    Judgement { verdict, findings, checks }
}

/// The ways in which the generator fell short, so that the figures do not show the broker's limits.
fn generator_limits(aggregator: &Aggregator<'_>, failures: &[Failure]) -> Vec<Finding> {
    let limit = |cause: String| {
        let message = format!("The generator was the limit, not the broker: {cause}.");
        Finding::new(FindingCode::GeneratorLimit, message)
    };
    let interval = aggregator.interval();
    let saturated: Vec<(usize, String)> = (aggregator.workers.iter().enumerate())
        .filter_map(|(index, worker)| Some((index, worker.report.as_ref()?.saturation(interval)?)))
        .collect();
    let saturation = saturated.first().map(|(index, why)| match saturated.len() as u64 {
        1 => limit(format!("worker {index} {why}")).about(FindingScope::Worker(*index)),
        all => limit(format!("worker {index}, like {}, {why}", counted(all - 1, "other"))),
    });
    describe(failures, FailureKind::Generator).map(limit).into_iter().chain(saturation).collect()
}

/// A sentence on how the generator's own lateness can be why a latency threshold was missed.
fn excuse(aggregator: &Aggregator<'_>, threshold: &Threshold, summary: &Summary) -> Option<String> {
    let mut lag = Histogram::default();
    aggregator.reports(Scope::Run).for_each(|report| lag.merge_packed(&report.loop_lag));
    let (own, path) = (threshold.excused_by(summary, &lag.latency()?)?, &threshold.path);
    Some(format!(
        "The generator's own delay of {own}ms is enough to explain {path}; give the workers more CPU, or add workers."
    ))
}

fn pass(aggregator: &Aggregator<'_>, summary: &Summary) -> Finding {
    let thresholds = aggregator.scenario.thresholds.iter().filter(|threshold| !threshold.aborts);
    match thresholds.count() {
        0 if summary.connections.dropped > 0 => Finding::new(
            FindingCode::ChecksPassed,
            "Every client came back from the faults, and no message at QoS 1 or 2 went missing.",
        ),
        0 => Finding::new(
            FindingCode::ChecksPassed,
            "Every client connected and stayed, and no message at QoS 1 or 2 went missing.",
        ),
        1 => Finding::new(FindingCode::ThresholdsMet, "The threshold was met."),
        all => Finding::new(FindingCode::ThresholdsMet, format!("All {all} thresholds were met.")),
    }
}

/// A sentence without its full stop.
pub(crate) fn missed(check: &Check) -> String {
    let threshold = &check.threshold;
    match &check.measured {
        Some(value) => format!("Threshold `{threshold}` was missed: measured {value}"),
        None => format!("Threshold `{threshold}` was missed: the run measured no such figure"),
    }
}
