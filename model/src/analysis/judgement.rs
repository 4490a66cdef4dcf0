//! Judges a finished run, and says why.

use super::aggregator::Aggregator;
use super::causes::describe;
use super::caveats::caveats;
use super::checks::{Graded, Severity, load_findings};
use super::confirmations::confirmation_findings;
use super::delivery_checks::delivery_findings;
use super::finding::{Finding, FindingCode, FindingScope};
use super::stalls::Stalls;
use crate::base::units::counted;
use crate::control::messages::{Failure, FailureKind};
use crate::control::state::Interruption;
use crate::metrics::scope::Scope;
use crate::metrics::summary::Summary;
use crate::metrics::threshold::{Check, Measurements, Threshold};
use crate::metrics::verdict::Verdict;

pub(crate) struct Judgement {
    pub(crate) verdict: Verdict,
    /// What decided the verdict comes first.
    pub(crate) findings: Vec<Finding>,
    pub(crate) checks: Vec<Check>,
}

/// What a verdict rests on.
struct Judge<'a> {
    aggregator: &'a Aggregator<'a>,
    summary: &'a Summary,
    failures: Vec<Failure>,
    stalls: Option<Stalls<'a>>,
}

pub(crate) fn judge(aggregator: &Aggregator<'_>, summary: &Summary) -> Judgement {
    let judge = Judge {
        aggregator,
        summary,
        failures: aggregator.failures(),
        stalls: Stalls::of(aggregator),
    };
    let limits = generator_limits(aggregator, &judge.failures);
    let mut judgement = match aggregator.state.interruption() {
        Some(interruption) => judge.interrupted(interruption, limits),
        None => judge.whole(limits),
    };
    if !judgement.findings.iter().any(|finding| finding.code.blames_generator()) {
        judgement.findings.extend(judge.stalls.and_then(|stalls| stalls.caveat(summary)));
    }
    judgement.findings.extend(caveats(aggregator, summary));
    judgement
}

impl Judge<'_> {
    /// Thresholds are for whole runs, and what was never tried is no finding.
    fn interrupted(&self, interruption: &Interruption, mut findings: Vec<Finding>) -> Judgement {
        if interruption.verdict == Verdict::Failed && findings.is_empty() {
            findings.extend(self.doubt_about_abort());
        }
        let is_excused = interruption.verdict == Verdict::Failed && !findings.is_empty();
        let worker = self.aggregator.state.failed_worker();
        let cause = Finding::new(interruption.reason.as_str().into(), &interruption.message)
            .about(worker.map_or(FindingScope::Run, FindingScope::Worker));
        findings.insert(if is_excused { findings.len() } else { 0 }, cause);
        let verdict = if is_excused { Verdict::Inconclusive } else { interruption.verdict };
        Judgement { verdict, findings, checks: Vec::new() }
    }

    /// Why the final figures do not bear out the threshold that ended the run, if they do not.
    fn doubt_about_abort(&self) -> Option<Finding> {
        let mut excuse = None;
        for threshold in self.aggregator.scenario.thresholds.iter().filter(|it| it.aborts) {
            let measurements = self.measurements(threshold.scope);
            if matches!(
                threshold.check(&measurements),
                Check { passed: false, measured: Some(_), .. }
            ) {
                let stalls = self.stalls.as_ref();
                excuse = Some(
                    stalls.filter(|it| it.explain_threshold(threshold, &measurements))?.excuse(),
                );
            }
        }
        let message = "The threshold that ended the run was met in the end, since what was late came after all; raise `drain`, or loosen abortUnless.";
        excuse.or_else(|| Some(Finding::new(FindingCode::ThresholdUndecided, message)))
    }

    fn whole(&self, mut limits: Vec<Finding>) -> Judgement {
        let Self { aggregator, summary, ref failures, ref stalls } = *self;
        let (mut checks, mut graded, mut is_unexplained) = (Vec::new(), Vec::new(), false);
        for threshold in &aggregator.scenario.thresholds {
            let measurements = self.measurements(threshold.scope);
            let (check, missed) = self.check(threshold, &measurements);
            is_unexplained |= matches!(missed, Some((Severity::Fails, _)))
                && !stalls
                    .as_ref()
                    .is_some_and(|it| it.explain_threshold(threshold, &measurements));
            checks.push(check);
            graded.extend(missed);
        }
        let mut defaults = load_findings(aggregator, summary, failures);
        defaults.extend(confirmation_findings(aggregator));
        defaults.extend(delivery_findings(aggregator, summary, failures));
        for (severity, finding) in defaults {
            is_unexplained |= severity == Severity::Fails
                && !stalls.as_ref().is_some_and(|it| it.explain_check(&finding.code));
            graded.push((severity, finding));
        }
        graded.sort_by_key(|&(severity, _)| severity);
        let gravest = graded.first().map_or(Severity::Noted, |&(severity, _)| severity);
        if gravest == Severity::Fails && !is_unexplained {
            limits.extend(stalls.as_ref().map(Stalls::excuse));
        }
        let (verdict, mut findings) = match gravest {
            _ if !limits.is_empty() => (Verdict::Inconclusive, limits),
            Severity::Fails => (Verdict::Failed, Vec::new()),
            Severity::Undecided => (Verdict::Inconclusive, Vec::new()),
            Severity::Noted => (Verdict::Passed, vec![pass(aggregator, summary)]),
        };
        findings.extend(graded.into_iter().map(|(_, finding)| finding));
        Judgement { verdict, findings, checks }
    }

    /// The run's summary is given, since its peak comes from the time series.
    fn measurements(&self, scope: Scope) -> Measurements {
        match scope {
            Scope::Run => self.aggregator.measurements_with(scope, self.summary.clone()),
            _ => self.aggregator.measurements(scope),
        }
    }

    fn check(&self, threshold: &Threshold, measurements: &Measurements) -> (Check, Option<Graded>) {
        let check = threshold.check(measurements);
        let (severity, code, message) = if self.turns_on_loss(threshold, &measurements.summary) {
            let message = format!("Threshold `{}` cannot be decided.", check.threshold);
            (Severity::Undecided, FindingCode::ThresholdUndecided, message)
        } else if check.passed {
            return (check, None);
        } else {
            (Severity::Fails, FindingCode::ThresholdMissed, format!("{}.", missed(&check)))
        };
        let finding =
            Finding::new(code, message).about(self.aggregator.finding_scope(threshold.scope));
        (Check { passed: false, ..check }, Some((severity, finding)))
    }

    /// Whether it is met at one end of what may have been lost, and missed at the other.
    fn turns_on_loss(&self, threshold: &Threshold, summary: &Summary) -> bool {
        let passes = |lost: u64| {
            let mut summary = summary.clone();
            let messages = &mut summary.messages;
            let counted = messages.lost.replace(lost).unwrap_or(0);
            messages.expected = Some(messages.received + lost);
            messages.lost_after_ack =
                messages.lost_after_ack.map(|it| (it + lost).saturating_sub(counted));
            threshold.check(&self.aggregator.measurements_with(threshold.scope, summary)).passed
        };
        let (least, most) = self.aggregator.loss_bounds(threshold.scope).into_inner();
        least < most && passes(least) != passes(most)
    }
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
    describe(aggregator, failures, FailureKind::Generator)
        .map(limit)
        .into_iter()
        .chain(saturation)
        .collect()
}

fn pass(aggregator: &Aggregator<'_>, summary: &Summary) -> Finding {
    match aggregator.scenario.thresholds.len() {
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
