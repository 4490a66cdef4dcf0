//! A trial before it has run, and the ways in which it becomes a finished one.

use super::rising::rising_latency;
use super::{Trial, TrialHistograms, Values};
use crate::analysis::findings::{REFUSED, UNANSWERED};
use crate::analysis::result::RunResult;
use crate::base::units::format_rate;
use crate::metrics::verdict::Verdict;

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
        let is_searching = self.factor.is_some() && result.verdict == Verdict::Passed;
        let overload = || shed_messages(result).or_else(|| rising_latency(result));
        let mut trial = match is_searching.then(overload).flatten() {
            Some(sign) => self.unmeasured(Verdict::Failed, vec![sign]),
            None => self.unmeasured(result.verdict, Vec::new()),
        };
        trial.reasons.extend_from_slice(&result.reasons);
        trial.summary = Some(result.summary.clone());
        let all = &result.histograms;
        trial.histograms =
            TrialHistograms { end_to_end: all.end_to_end.clone(), ack: all.ack.clone() };
        trial
    }

    /// For a run that ended with no result.
    pub fn unmeasured(self, verdict: Verdict, reasons: Vec<String>) -> Trial {
        let Self { number, cell, repeat, factor, values } = self;
        let histograms = TrialHistograms::default();
        Trial { number, cell, repeat, values, factor, verdict, reasons, summary: None, histograms }
    }

    /// For a spec that could not be run. If a search made it so, that says nothing of the broker.
    pub fn refused(self, why: &str) -> Trial {
        let is_raised = self.factor.is_some_and(|factor| factor != 1.0);
        let verdict = if is_raised { Verdict::Inconclusive } else { Verdict::Error };
        let why = why.trim_end_matches('.').replace('\n', "; ");
        self.unmeasured(verdict, vec![format!("This load cannot be run: {why}.")])
    }
}

/// Messages that the broker did not take are no part of its capacity, unless a threshold allows them.
fn shed_messages(result: &RunResult) -> Option<String> {
    let limits = |figure| result.thresholds.iter().any(|check| check.threshold.contains(figure));
    let shows = |words| result.reasons.iter().any(|reason| reason.starts_with(words));
    let is_shed = shows(UNANSWERED) || (shows(REFUSED) && !limits("messages.rejected"));
    (is_shed && !limits("messages.acked")).then(|| {
        "The broker did not take every message; to allow that, add a threshold on `messages.acked`."
            .into()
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
