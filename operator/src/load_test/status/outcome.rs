//! The ways in which a run ends.

use throng_model::{Problems, RunResult, RunState, Summary, Verdict};

use super::INVALID_SPEC;
use crate::conditions::{Cause, clip};
use crate::load_test::result::StoredFile;

/// A spec can have thousands of faults, and the status must still be stored.
const MOST_PROBLEMS: usize = 20;
const LONGEST_PROBLEM: usize = 2048;

pub(crate) struct Outcome {
    pub(super) verdict: Verdict,
    /// The cause in one word.
    pub(super) reason: String,
    pub(super) reasons: Vec<String>,
    /// Absent if the run ended with no word from a coordinator.
    pub(super) measured: Option<Measured>,
}

pub(super) struct Measured {
    pub(super) summary: Summary,
    pub(super) state: RunState,
    pub(super) result: StoredFile,
    pub(super) raw_log: Option<StoredFile>,
}

pub(crate) fn sentences(problems: &Problems) -> Vec<String> {
    let sentences = problems.iter().map(|problem| clip(&format!("{problem}."), LONGEST_PROBLEM));
    let mut reasons: Vec<String> = sentences.take(MOST_PROBLEMS).collect();
    if let more @ 1.. = problems.iter().count() - reasons.len() {
        reasons.push(format!("And {more} more."));
    }
    reasons
}

impl Outcome {
    pub(crate) fn error(cause: Cause) -> Self {
        let Cause { reason, message } = cause;
        Self { verdict: Verdict::Error, reason, reasons: vec![message], measured: None }
    }

    pub(crate) fn invalid(problems: &Problems) -> Self {
        let reasons = sentences(problems);
        Self { verdict: Verdict::Error, reason: INVALID_SPEC.into(), reasons, measured: None }
    }

    pub(crate) fn aborted_early() -> Self {
        let message = "spec.abort was set before the run had pods; to run the test, clear it and change runId.";
        Self { verdict: Verdict::Aborted, ..Self::error(Cause::new("Aborted", message)) }
    }

    /// `fault` is what happened to the pod that cut the run short.
    pub(crate) fn of_run(result: &RunResult, state: RunState, fault: Option<String>) -> Self {
        let RunResult { verdict, reasons, summary, thresholds, .. } = result;
        let reason = match (state.interruption(), verdict) {
            (None, Verdict::Inconclusive) if !result.blames_generator() => {
                let all_happened = result.faults.len() == result.spec.faults.len();
                if all_happened { "LossNotExact" } else { "FaultMissed" }.into()
            }
            (_, Verdict::Inconclusive) => "GeneratorLimit".into(),
            (Some(interruption), _) => fault.unwrap_or_else(|| interruption.reason.clone()),
            _ if thresholds.iter().any(|check| !check.passed) => "ThresholdMissed".into(),
            _ => verdict.to_string(),
        };
        let measured = Measured {
            summary: summary.clone(),
            state,
            result: StoredFile::default(),
            raw_log: None,
        };
        Self { verdict: *verdict, reason, reasons: reasons.clone(), measured: Some(measured) }
    }

    pub(crate) fn stored_in(mut self, result: StoredFile, raw_log: Option<StoredFile>) -> Self {
        self.measured = self.measured.map(|measured| Measured { result, raw_log, ..measured });
        self
    }
}
