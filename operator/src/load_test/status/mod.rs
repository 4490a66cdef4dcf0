//! A LoadTest's status, and each step that it takes. The doc comments are what `kubectl explain`
//! shows.

mod headline;
mod outcome;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use throng_loadgen::Whereabouts;
use throng_model::units::{SECOND, counted, format_duration};
use throng_model::{Endpoint, Micros, Phase, RunState, Summary, Verdict};

use headline::Headline;
pub(super) use outcome::Outcome;

use super::LoadTest;
use super::result::StoredResult;
use crate::conditions::{Cause, Conditions, Standing};
use crate::resource::{Object, UNOBSERVED};

const PENDING: &str = "Pending";
const PROVISIONING: &str = "Provisioning";

/// Where the run stands, and how it came out.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct LoadTestStatus {
    /// The generation of the spec that this status describes; -1 until the operator has seen one.
    pub(crate) observed_generation: i64,
    /// Pending, Provisioning, Starting, Connecting, Waiting, Publishing, Draining, Disconnecting,
    /// Stopping or Finished.
    phase: String,
    /// Ready once it has passed, and Finished once it has any verdict. Reconciling until then;
    /// Stalled after any verdict but Passed.
    conditions: Conditions,
    /// When the operator first saw this generation.
    #[serde(skip_serializing_if = "Option::is_none")]
    accepted_at: Option<Time>,
    /// How the run came out. Absent until it has finished.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) verdict: Option<Verdict>,
    /// One sentence each. What decided the verdict comes first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    reasons: Vec<String>,
    /// The merged figures of all generators, so far or in the end.
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<Summary>,
    /// The figures that `kubectl get` shows.
    #[serde(skip_serializing_if = "Option::is_none")]
    headline: Option<Headline>,
    /// Where the full result is.
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<StoredResult>,
    /// What a restarted operator needs to go on with the run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) run: Option<Run>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Run {
    /// The number of generator pods.
    pub(super) workers: usize,
    /// The broker addresses that connections are spread over.
    #[schemars(with = "Vec<String>")]
    pub(super) endpoints: Vec<Endpoint>,
    /// Where the run stands. Times are microseconds since the Unix epoch.
    pub(super) state: RunState,
}

/// What a round found.
pub(super) struct Progress {
    pub(super) state: RunState,
    pub(super) phase: Phase,
    /// Absent until every worker has reported.
    pub(super) summary: Option<Summary>,
    pub(super) connections: u64,
    pub(super) whereabouts: Vec<Whereabouts>,
}

impl Default for LoadTestStatus {
    fn default() -> Self {
        Self {
            observed_generation: UNOBSERVED,
            phase: String::new(),
            conditions: Conditions::default(),
            accepted_at: None,
            verdict: None,
            reasons: Vec::new(),
            summary: None,
            headline: None,
            result: None,
            run: None,
        }
    }
}

impl LoadTestStatus {
    /// The stored status. One that cannot be read ends its run: taken for none, it would start
    /// the load again.
    pub(super) fn of(test: &Object<LoadTest>, now: &Time) -> Self {
        test.status().unwrap_or_else(|error| {
            let observed = test.status["observedGeneration"].as_i64().unwrap_or(UNOBSERVED);
            let mut status = Self { observed_generation: observed, ..Self::default() };
            let message = format!("The stored status cannot be read ({error}); start a new run.");
            status.finish(Outcome::error(Cause::new("StateMismatch", message)), now);
            status
        })
    }

    /// The status of a new run. The conditions are kept for their transition times.
    pub(super) fn anew(self, generation: i64, now: Time) -> Self {
        Self {
            observed_generation: generation,
            conditions: self.conditions,
            accepted_at: Some(now),
            ..Self::default()
        }
    }

    /// Notes what the run waits for, or gives up if it has waited for too long.
    pub(super) fn wait(&mut self, cause: &Cause, timeout: Micros, now: &Time) -> Option<Outcome> {
        let since = self.accepted_at.get_or_insert_with(|| now.clone());
        if now.0.as_second() - since.0.as_second() > (timeout / SECOND).cast_signed() {
            let message = format!("Gave up after {}. {}", format_duration(timeout), cause.message);
            return Some(Outcome::error(Cause::new(&cause.reason, message)));
        }
        self.enter(PENDING, cause, now);
        None
    }

    pub(super) fn provision(&mut self, run: Run, now: &Time) {
        let message = format!("Creating {}.", counted(run.workers as u64, "generator pod"));
        self.run = Some(run);
        self.enter(PROVISIONING, &Cause::new(PROVISIONING, message), now);
    }

    pub(super) fn progress(&mut self, progress: Progress, now: &Time) {
        let Progress { state, phase, summary, connections, whereabouts } = progress;
        let awaited = whereabouts.iter().enumerate().find_map(|(index, place)| match place {
            Whereabouts::Pending(why) => Some(format!("Waiting for worker {index}: {why}.")),
            _ => None,
        });
        let cause = match (awaited, state.interruption()) {
            (Some(awaited), _) if state.is_starting() => Cause::new(PROVISIONING, awaited),
            (_, Some(interruption)) => Cause::new(phase.to_string(), &interruption.message),
            _ => Cause::new(phase.to_string(), describe(phase)),
        };
        self.enter(&cause.reason, &cause, now);
        if let Some(summary) = summary.filter(|_| !state.is_starting()) {
            self.headline = Some(Headline::new(connections, &summary));
            self.summary = Some(summary);
        }
        if let Some(run) = &mut self.run {
            run.state = state;
        }
    }

    pub(super) fn finish(&mut self, outcome: Outcome, now: &Time) {
        let Outcome { verdict, reason, reasons, measured } = outcome;
        let generation = self.observed_generation;
        let cause = Cause::new(reason, reasons.join(" "));
        let standing = if verdict == Verdict::Passed { Standing::Ready } else { Standing::Stalled };
        self.conditions.stand(standing, &cause, generation, now);
        let finished = Cause { reason: verdict.to_string(), ..cause };
        self.conditions.set("Finished", true, &finished, generation, now);
        (self.phase, self.verdict) = (Phase::Finished.to_string(), Some(verdict));
        self.reasons = reasons;
        if let Some(measured) = measured {
            let summary = measured.summary;
            self.headline = Some(Headline::new(summary.connections.peak, &summary));
            (self.summary, self.result) = (Some(summary), Some(measured.result));
            if let Some(run) = &mut self.run {
                run.state = measured.state;
            }
        }
    }

    /// The event for a new phase. That of the last is the verdict.
    pub(super) fn news_since(&self, earlier: &Self) -> Option<Cause> {
        let is_news = (self.observed_generation, &self.phase)
            != (earlier.observed_generation, &earlier.phase);
        let reason = self.verdict.map_or_else(|| self.phase.clone(), |verdict| verdict.to_string());
        self.conditions.cause().filter(|_| is_news).map(|cause| Cause { reason, ..cause })
    }

    fn enter(&mut self, phase: &str, cause: &Cause, now: &Time) {
        self.phase = phase.into();
        self.conditions.stand(Standing::Reconciling, cause, self.observed_generation, now);
        self.conditions.set("Finished", false, cause, self.observed_generation, now);
    }
}

fn describe(phase: Phase) -> &'static str {
    match phase {
        Phase::Starting => "The pods run; waiting for every worker to take its part.",
        Phase::Connecting => "Clients are connecting and subscribing.",
        Phase::Waiting => "Clients are holding their connections.",
        Phase::Publishing => "Clients are publishing.",
        Phase::Draining => "Waiting for the messages that are still under way.",
        Phase::Disconnecting => "Clients are disconnecting.",
        _ => "The run is under way.",
    }
}

#[cfg(test)]
mod tests;
