//! The ways in which a run ends.

use throng_model::{Problems, RunResult, RunState, Summary, Verdict};

use crate::conditions::{Cause, clip};
use crate::load_test::result::StoredResult;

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
    pub(super) result: StoredResult,
}

impl Outcome {
    pub(crate) fn error(cause: Cause) -> Self {
        let Cause { reason, message } = cause;
        Self { verdict: Verdict::Error, reason, reasons: vec![message], measured: None }
    }

    pub(crate) fn invalid(problems: &Problems) -> Self {
        let sentences =
            problems.iter().map(|problem| clip(&format!("{problem}."), LONGEST_PROBLEM));
        let mut reasons: Vec<String> = sentences.take(MOST_PROBLEMS).collect();
        if let more @ 1.. = problems.iter().count() - reasons.len() {
            reasons.push(format!("And {more} more."));
        }
        Self { verdict: Verdict::Error, reason: "InvalidSpec".into(), reasons, measured: None }
    }

    pub(crate) fn of_run(result: RunResult, state: RunState, stored: StoredResult) -> Self {
        let RunResult { verdict, reasons, summary, thresholds, .. } = result;
        let reason = match (state.interruption(), verdict) {
            (Some(interruption), _) => interruption.reason.clone(),
            (_, Verdict::Inconclusive) => "GeneratorLimit".into(),
            _ if thresholds.iter().any(|check| !check.passed) => "ThresholdMissed".into(),
            _ => verdict.to_string(),
        };
        let measured = Some(Measured { summary, state, result: stored });
        Self { verdict, reason, reasons, measured }
    }
}
