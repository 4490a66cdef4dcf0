//! A trial before it has run, and the ways in which it becomes a finished one.

use super::rising::rising_latency;
use super::{Trial, TrialHistograms, Values};
use crate::analysis::finding::{Finding, FindingCode, reasons};
use crate::analysis::result::RunResult;
use crate::base::units::format_rate;
use crate::metrics::summary::Messages;
use crate::metrics::verdict::Verdict;

/// A server may skip an update whenever two come close together, so one in this many is no overload.
const FEW_SKIPPED_IN: u64 = 100;

/// The fields are those of a [`Trial`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct NextTrial {
    pub number: usize,
    pub cell: usize,
    pub repeat: u32,
    pub factor: Option<f64>,
    pub values: Values,
}

impl NextTrial {
    pub fn measured(self, result: &RunResult) -> Trial {
        let findings = result.known_findings();
        let is_searching = self.factor.is_some() && result.verdict == Verdict::Passed;
        let rising = || rising_latency(result).map(|finding| (Verdict::Failed, finding));
        let overload = is_searching
            .then(|| shed_messages(&findings, &result.summary.messages).or_else(rising))
            .flatten();
        let (verdict, overload) = overload.unzip();
        let verdict = verdict.unwrap_or(result.verdict);
        let all = &result.histograms;
        Trial {
            summary: Some(result.summary.clone()),
            histograms: TrialHistograms {
                end_to_end: all.end_to_end.clone(),
                ack: all.ack.clone(),
            },
            ..self.finished(verdict, overload.into_iter().chain(findings.into_owned()).collect())
        }
    }

    /// For a run that ended with no result.
    pub fn unmeasured(self, verdict: Verdict, reasons: Vec<String>) -> Trial {
        let finding = |reason| Finding::new(FindingCode::TrialNotMeasured, reason);
        self.finished(verdict, reasons.into_iter().map(finding).collect())
    }

    /// For a spec that could not be run. If a search made it so, that says nothing of the broker.
    pub fn refused(self, why: &str) -> Trial {
        let is_raised = self.factor.is_some_and(|factor| factor != 1.0);
        let verdict = if is_raised { Verdict::Inconclusive } else { Verdict::Error };
        let why = why.trim_end_matches('.').replace('\n', "; ");
        let message = format!("This load cannot be run: {why}.");
        self.finished(verdict, vec![Finding::new(FindingCode::InvalidSpec, message)])
    }

    fn finished(self, verdict: Verdict, findings: Vec<Finding>) -> Trial {
        let Self { number, cell, repeat, factor, values } = self;
        Trial {
            number,
            cell,
            repeat,
            values,
            factor,
            verdict,
            reasons: reasons(&findings),
            findings,
            summary: None,
            histograms: TrialHistograms::default(),
        }
    }
}

/// Messages that the broker did not take or deliver are no part of its capacity, at any QoS, unless
/// a threshold allows that for each group concerned.
fn shed_messages(findings: &[Finding], messages: &Messages) -> Option<(Verdict, Finding)> {
    let is_in_doubt = findings.iter().any(|finding| match finding.code {
        FindingCode::LossNotExact => finding.lost.is_some_and(|lost| lost.least == 0),
        _ => finding.code.blames_generator(),
    });
    let skips_many = messages.skipped_updates.unwrap_or(0) > messages.received / FEW_SKIPPED_IN;
    findings.iter().filter(|finding| !finding.has_threshold).find_map(|finding| {
        let (verdict, message) = match finding.code {
            FindingCode::MessagesRejected | FindingCode::MessagesUnacknowledged => (
                Verdict::Failed,
                "The broker did not take every message; to allow that, add a threshold on `messages.acked`.",
            ),
            FindingCode::MessagesLost if is_in_doubt => (
                Verdict::Inconclusive,
                "The broker may have lost deliveries; to allow that, add a threshold on `messages.lost`.",
            ),
            FindingCode::MessagesLost => (
                Verdict::Failed,
                "The broker lost deliveries; to allow that, add a threshold on `messages.lost`.",
            ),
            FindingCode::MessagesReadLate => (
                Verdict::Failed,
                "The broker did not keep up with reading the messages at QoS 0.",
            ),
            FindingCode::UpdatesSkipped if skips_many => (
                Verdict::Failed,
                "The server skipped over 1% of the updates; to allow that, add a threshold on `messages.skippedUpdates`.",
            ),
            _ => return None,
        };
        Some((verdict, Finding::new(FindingCode::MessagesShed, message).about(finding.scope.clone())))
    })
}

impl Trial {
    pub(super) fn is_of(&self, cell: usize, repeat: u32) -> bool {
        (self.cell, self.repeat) == (cell, repeat)
    }
}

impl super::Experiment {
    /// Such as `Trial 3 of 8 (size=512, repeat 2)`.
    pub fn title(&self, trial: &NextTrial) -> String {
        let total = self.planned_trials().map(|total| format!(" of {total}")).unwrap_or_default();
        let details = [
            Some(self.label(trial.cell)).filter(|label| !label.is_empty()),
            (self.repeats > 1).then(|| format!("repeat {}", trial.repeat)),
            trial.factor.map(|factor| format!("{} times the load", format_rate(factor))),
        ];
        match details.into_iter().flatten().collect::<Vec<_>>().join(", ").as_str() {
            "" => format!("Trial {}{total}", trial.number),
            details => format!("Trial {}{total} ({details})", trial.number),
        }
    }
}
