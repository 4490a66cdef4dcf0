//! The ways in which a run ends.

use throng_model::{Finding, FindingCode, Problems, RunResult, RunState, Summary, Verdict};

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
    pub(super) findings: Vec<Finding>,
    /// Absent if the run ended with no word from a coordinator.
    pub(super) measured: Option<Measured>,
}

pub(super) struct Measured {
    pub(super) summary: Summary,
    pub(super) state: RunState,
    pub(super) result: StoredFile,
    pub(super) raw_log: Option<StoredFile>,
}

pub(crate) fn spec_findings(problems: &Problems) -> Vec<Finding> {
    let messages = problems.iter().map(|problem| clip(&format!("{problem}."), LONGEST_PROBLEM));
    let finding = |message| Finding::new(FindingCode::InvalidSpec, message);
    let mut findings: Vec<Finding> = messages.take(MOST_PROBLEMS).map(finding).collect();
    if let more @ 1.. = problems.iter().count() - findings.len() {
        findings.push(Finding::new(FindingCode::MoreFindings, format!("And {more} more.")));
    }
    findings
}

/// The reason of a whole run that is Inconclusive through no limit of the generator's.
fn undecided(findings: &[Finding]) -> &'static str {
    let reason = |finding: &Finding| match finding.code {
        FindingCode::FaultMissed => Some("FaultMissed"),
        FindingCode::NothingSent => Some("NothingSent"),
        FindingCode::NothingReceived => Some("NothingReceived"),
        FindingCode::MessagesDuplicated => Some("MessagesDuplicated"),
        _ => None,
    };
    findings.iter().find_map(reason).unwrap_or("LossNotExact")
}

impl Outcome {
    pub(crate) fn error(cause: Cause) -> Self {
        let findings = vec![cause.finding()];
        Self { verdict: Verdict::Error, reason: cause.reason, findings, measured: None }
    }

    pub(crate) fn invalid(problems: &Problems) -> Self {
        let findings = spec_findings(problems);
        Self { verdict: Verdict::Error, reason: INVALID_SPEC.into(), findings, measured: None }
    }

    pub(crate) fn aborted_early() -> Self {
        let message = "spec.abort was set before the run had pods; to run the test, clear it and change runId.";
        Self { verdict: Verdict::Aborted, ..Self::error(Cause::new("Aborted", message)) }
    }

    /// `fault` is what happened to the pod that cut the run short.
    pub(crate) fn of_run(result: &RunResult, state: RunState, fault: Option<String>) -> Self {
        let RunResult { verdict, findings, summary, .. } = result;
        let has = |code| findings.iter().any(|finding| finding.code == code);
        let reason = match (state.interruption(), verdict) {
            (None, Verdict::Inconclusive) if !result.blames_generator() => {
                undecided(findings).into()
            }
            (Some(_), Verdict::Inconclusive) if has(FindingCode::ThresholdUndecided) => {
                "ThresholdUndecided".into()
            }
            (_, Verdict::Inconclusive) => "GeneratorLimit".into(),
            (Some(interruption), _) => fault.unwrap_or_else(|| interruption.reason.clone()),
            _ if has(FindingCode::ThresholdMissed) || has(FindingCode::ThresholdUndecided) => {
                "ThresholdMissed".into()
            }
            _ => verdict.to_string(),
        };
        let measured = Measured {
            summary: summary.clone(),
            state,
            result: StoredFile::default(),
            raw_log: None,
        };
        Self { verdict: *verdict, reason, findings: findings.clone(), measured: Some(measured) }
    }

    pub(crate) fn stored_in(mut self, result: StoredFile, raw_log: Option<StoredFile>) -> Self {
        self.measured = self.measured.map(|measured| Measured { result, raw_log, ..measured });
        self
    }
}
