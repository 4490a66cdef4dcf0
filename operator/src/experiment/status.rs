//! An Experiment's status. It holds nothing for each trial, so its size does not grow with them.
//! The doc comments are what `kubectl explain` shows.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use throng_model::experiment::Capacity;
use throng_model::{Finding, Micros, Verdict};

use crate::conditions::{Cause, Conditions, clip, reasons};
use crate::load_test::PastRun;
use crate::load_test::result::StoredFile;

const KEPT_RESULTS: usize = 5;
const LONGEST_REASON: usize = 2048;

/// Where the experiment stands, and how it came out.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct ExperimentStatus {
    /// The generation of the spec that this status describes; -1 until the operator has seen one.
    observed_generation: i64,
    /// The generation that started the latest run.
    pub(super) run_number: i64,
    /// A hash of that spec without abort. A change to it starts a new run.
    workload_digest: String,
    /// Pending, Running, CoolingDown or Finished.
    phase: String,
    /// Ready once it has passed, and Finished once it has any verdict. Reconciling until then;
    /// Stalled after any verdict but Passed.
    conditions: Conditions,
    /// The number of trials that have ended.
    pub(super) finished_trials: usize,
    /// That number, out of all unless a search decides how many there are.
    #[serde(skip_serializing_if = "Option::is_none")]
    progress: Option<String>,
    /// The trial under way.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) trial: Option<CurrentTrial>,
    /// When the cool-down ends, in microseconds since the Unix epoch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) cool_until: Option<Micros>,
    /// When the experiment got its verdict.
    #[serde(skip_serializing_if = "Option::is_none")]
    finished_at: Option<Time>,
    /// How it came out. Absent until it has finished.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) verdict: Option<Verdict>,
    /// One sentence each. What decided the verdict comes first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    reasons: Vec<String>,
    /// The same for programs: each reason with a code, and what it is about.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    findings: Vec<Finding>,
    /// The highest among the cells. Absent unless a search found the broker's limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) capacity: Option<Capacity>,
    /// Where the full result is. `throng result experiment/NAME` gets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) result: Option<StoredFile>,
    /// The earlier runs whose results are kept, newest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    history: Vec<PastRun>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct CurrentTrial {
    /// Its number, cell and load.
    pub(super) title: String,
    /// The name of the LoadTest that runs it.
    pub(super) load_test: String,
}

impl ExperimentStatus {
    /// Takes note of the current generation, which starts a new run if its workload differs.
    pub(super) fn observe(&mut self, generation: i64, digest: String, now: &Time) {
        self.observed_generation = generation;
        self.conditions.observe(generation);
        if self.workload_digest == digest {
            return;
        }
        let earlier = std::mem::take(self);
        let stored = earlier.result.filter(|file| file.names().next().is_some());
        let past = stored.zip(earlier.verdict).zip(earlier.finished_at).map(
            |((result, verdict), finished_at)| PastRun {
                run_number: earlier.run_number,
                verdict,
                finished_at,
                result,
                raw_log: None,
            },
        );
        self.history = past.into_iter().chain(earlier.history).take(KEPT_RESULTS).collect();
        (self.observed_generation, self.run_number) = (generation, generation);
        (self.workload_digest, self.conditions) = (digest, earlier.conditions);
        self.enter("Pending", "Checking the spec.", now);
    }

    pub(super) fn count(&mut self, finished: usize, planned: Option<usize>) {
        let out_of = planned.map(|planned| format!("/{planned}")).unwrap_or_default();
        (self.finished_trials, self.progress) = (finished, Some(format!("{finished}{out_of}")));
    }

    pub(super) fn enter(&mut self, phase: &str, message: &str, now: &Time) {
        self.phase = phase.into();
        self.conditions.proceed(&Cause::new(phase, message), self.observed_generation, now);
    }

    /// `reason` is the cause in one word.
    pub(super) fn finish(
        &mut self,
        verdict: Verdict,
        reason: &str,
        findings: &[Finding],
        now: &Time,
    ) {
        let cause = Cause::new(reason, reasons(findings).join(" "));
        self.conditions.conclude(verdict, cause, self.observed_generation, now);
        self.findings = findings.to_vec();
        self.findings.iter_mut().for_each(|it| it.message = clip(&it.message, LONGEST_REASON));
        self.reasons = reasons(&self.findings);
        (self.phase, self.verdict) = ("Finished".into(), Some(verdict));
        (self.finished_at, self.trial, self.cool_until) = (Some(now.clone()), None, None);
    }

    pub(super) fn cause(&self) -> Option<Cause> {
        self.conditions.cause()
    }

    /// All that is stored for this run and for earlier ones.
    pub(super) fn files(&self) -> impl Iterator<Item = &StoredFile> {
        self.result.iter().chain(self.history.iter().map(|run| &run.result))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{at, from_json};

    #[test]
    fn only_a_new_workload_starts_a_new_run_and_five_results_are_kept() {
        let mut status = ExperimentStatus::default();
        for run in 1..=7 {
            status.observe(run, format!("digest {run}"), &at(run));
            assert_eq!((status.verdict, status.finished_trials), (None, 0));
            status.count(3, None);
            status.result = Some(from_json(json!({"configMap": "stored"})));
            status.finish(Verdict::Aborted, "Aborted", &[], &at(run));
        }
        status.observe(8, "digest 7".into(), &at(8));
        assert_eq!((status.run_number, status.verdict), (7, Some(Verdict::Aborted)));
        let kept: Vec<i64> = status.history.iter().map(|run| run.run_number).collect();
        assert_eq!(kept, [6, 5, 4, 3, 2]);
    }
}
