//! A LoadTest's status, and each step that it takes. The doc comments are what `kubectl explain`
//! shows.

mod headline;
mod outcome;
mod runs;
mod waiting;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use throng_loadgen::WorkerLocation;
use throng_model::units::counted;
use throng_model::{Finding, Micros, Phase, RunState, Summary, Verdict};

use headline::Headline;
pub(super) use outcome::Outcome;
pub(crate) use outcome::spec_findings;
pub(crate) use runs::PastRun;
pub(super) use runs::Run;

use super::LoadTest;
use super::queue::Ticket;
use super::result::{ListedRun, StoredFile};
use crate::conditions::{Cause, Conditions, reasons};
use crate::resource::{Object, UNOBSERVED};

const INVALID_SPEC: &str = "InvalidSpec";
const PROVISIONING: &str = "Provisioning";

/// Where the run stands, and how it came out.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct LoadTestStatus {
    /// The generation of the spec that this status describes; -1 until the operator has seen one.
    pub(crate) observed_generation: i64,
    /// The generation that started the latest run.
    pub(super) run_number: i64,
    /// How often it has gone back to waiting, because its broker changed before any load.
    attempt: u32,
    /// A hash of that spec without suspend, abort and policy. A change to it starts a new run.
    workload_digest: String,
    /// Pending, Suspended, Scheduled, Queued, Provisioning, Starting, Connecting, Waiting,
    /// Publishing, Draining, Subscribing, Unsubscribing, Disconnecting, Stopping or Finished.
    phase: String,
    /// Ready once it has passed, and Finished once it has any verdict. Reconciling until then;
    /// Stalled after any verdict but Passed.
    conditions: Conditions,
    /// Since when the run has lacked something that it needs before its pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    waiting_since: Option<Time>,
    /// The run's place in the queue for its BrokerCluster, until it has finished.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) queue: Option<Ticket>,
    /// When the run got its verdict.
    #[serde(skip_serializing_if = "Option::is_none")]
    finished_at: Option<Time>,
    /// How the run came out. Absent until it has finished.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) verdict: Option<Verdict>,
    /// One sentence each. What decided the verdict comes first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    reasons: Vec<String>,
    /// The same for programs: each reason with a code, and what it is about.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    findings: Vec<Finding>,
    /// The merged figures of all generators, so far or in the end.
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<Summary>,
    /// The figures that `kubectl get` shows.
    #[serde(skip_serializing_if = "Option::is_none")]
    headline: Option<Headline>,
    /// Where the full result is. `throng result loadtest/NAME` gets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<StoredFile>,
    /// Where the raw log is. `throng result loadtest/NAME --raw-log FILE` gets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    raw_log: Option<StoredFile>,
    /// The earlier runs whose results are kept, newest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) history: Vec<PastRun>,
    /// What a restarted operator needs to go on with the run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) run: Option<Run>,
}

/// What a round found.
pub(super) struct Progress {
    pub(super) state: RunState,
    pub(super) fault: Option<String>,
    pub(super) phase: Phase,
    /// Absent until every worker has reported.
    pub(super) summary: Option<Summary>,
    pub(super) connections: u64,
    pub(super) locations: Vec<WorkerLocation>,
}

impl Default for LoadTestStatus {
    fn default() -> Self {
        Self {
            observed_generation: UNOBSERVED,
            run_number: 0,
            attempt: 0,
            workload_digest: String::new(),
            phase: String::new(),
            conditions: Conditions::default(),
            waiting_since: None,
            queue: None,
            finished_at: None,
            verdict: None,
            reasons: Vec::new(),
            findings: Vec::new(),
            summary: None,
            headline: None,
            result: None,
            raw_log: None,
            history: Vec::new(),
            run: None,
        }
    }
}

impl LoadTestStatus {
    /// The stored status. One that cannot be read ends its run: taken for none, it would start
    /// the load again.
    pub(super) fn of(test: &Object<LoadTest>, now: &Time) -> Self {
        test.status().unwrap_or_else(|error| {
            let stored = &test.status;
            let mut status = Self {
                observed_generation: stored["observedGeneration"].as_i64().unwrap_or(UNOBSERVED),
                run_number: stored["runNumber"].as_i64().unwrap_or(0),
                workload_digest: stored["workloadDigest"].as_str().unwrap_or_default().into(),
                history: Vec::deserialize(&stored["history"]).unwrap_or_default(),
                ..Self::default()
            };
            let message = format!("The stored status cannot be read ({error}); start a new run.");
            status.finish(Outcome::error(Cause::new("StateMismatch", message)), now);
            status
        })
    }

    pub(super) fn observe(&mut self, generation: i64, kept_results: usize) {
        self.observed_generation = generation;
        self.conditions.observe(generation);
        self.history.truncate(kept_results);
    }

    pub(super) fn run_name(&self, test: &Object<LoadTest>) -> String {
        test.run_name(self.run_number, self.attempt)
    }

    pub(super) fn finished_at(&self) -> Micros {
        self.finished_at.as_ref().map_or(0, micros)
    }

    /// The latest run, if it has finished with a result.
    pub(super) fn as_past_run(&self) -> Option<PastRun> {
        Some(PastRun {
            run_number: self.run_number,
            verdict: self.verdict?,
            finished_at: self.finished_at.clone()?,
            result: self.result.clone()?,
            raw_log: self.raw_log.clone(),
        })
    }

    /// Adds what the status says of the latest run.
    pub(super) fn listed(&self, run: ListedRun) -> ListedRun {
        if self.observed_generation == UNOBSERVED {
            return run;
        }
        let live = self.headline.as_ref().filter(|_| self.verdict.is_none());
        ListedRun {
            number: self.run_number,
            phase: self.phase.clone(),
            message: self.conditions.cause().map(|cause| cause.message),
            verdict: self.verdict,
            finished_at: self.finished_at.as_ref().map(|time| time.0.to_string()),
            summary: self.summary.clone(),
            open_connections: live.map(|headline| headline.connections),
            ..run
        }
    }

    /// All that is stored for this run and for earlier ones.
    pub(super) fn files(&self) -> impl Iterator<Item = &StoredFile> {
        let earlier = self.history.iter().flat_map(|run| run.raw_log.iter().chain([&run.result]));
        self.result.iter().chain(&self.raw_log).chain(earlier)
    }

    pub(super) fn provision(&mut self, run: Run, now: &Time) {
        let message = format!("Creating {}.", counted(run.workers as u64, "generator pod"));
        (self.run, self.waiting_since) = (Some(run), None);
        self.enter(PROVISIONING, &Cause::new(PROVISIONING, message), now);
    }

    pub(super) fn progress(&mut self, progress: Progress, now: &Time) {
        let Progress { state, fault, phase, summary, connections, locations } = progress;
        let awaited = locations.iter().enumerate().find_map(|(index, place)| match place {
            WorkerLocation::Pending(why) => Some(format!("Waiting for worker {index}: {why}.")),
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
            (run.state, run.fault) = (state, fault);
        }
    }

    pub(super) fn finish(&mut self, outcome: Outcome, now: &Time) {
        let Outcome { verdict, reason, findings, measured } = outcome;
        (self.reasons, self.findings) = (reasons(&findings), findings);
        let cause = Cause::new(reason, self.reasons.join(" "));
        self.conditions.conclude(verdict, cause, self.observed_generation, now);
        (self.phase, self.verdict) = (Phase::Finished.to_string(), Some(verdict));
        self.finished_at = Some(now.clone());
        (self.queue, self.waiting_since) = (None, None);
        if let Some(measured) = measured {
            let summary = measured.summary;
            self.headline = Some(Headline::new(summary.connections.peak, &summary));
            (self.summary, self.result) = (Some(summary), Some(measured.result));
            self.raw_log = measured.raw_log;
            if let Some(run) = &mut self.run {
                run.state = measured.state;
            }
        }
    }

    /// The event for a new phase, or a new cause of waiting. That of the last says how it ended.
    pub(super) fn news_since(&self, earlier: &Self) -> Option<Cause> {
        let cause = self.conditions.cause()?;
        let same_reason = earlier.conditions.cause().is_some_and(|old| old.reason == cause.reason);
        if same_reason && (self.run_number, &self.phase) == (earlier.run_number, &earlier.phase) {
            return None;
        }
        Some(if self.verdict.is_some() {
            cause
        } else {
            Cause { reason: self.phase.clone(), ..cause }
        })
    }

    fn enter(&mut self, phase: &str, cause: &Cause, now: &Time) {
        self.phase = phase.into();
        self.conditions.proceed(cause, self.observed_generation, now);
    }
}

fn micros(time: &Time) -> Micros {
    time.0.as_microsecond().max(0).cast_unsigned()
}

fn describe(phase: Phase) -> &'static str {
    match phase {
        Phase::Starting => "The pods run; waiting for every worker to take its part.",
        Phase::Scheduled => "The workers are ready; waiting for spec.startAt.",
        Phase::Subscribing => "Clients are subscribing.",
        Phase::Unsubscribing => "Clients are unsubscribing.",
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
