//! The result of a run, as it is stored.

use std::borrow::Cow;
use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::aggregator::Aggregator;
use super::broker_usage::BrokerResult;
use super::finding::{Finding, reasons};
use super::judgement::{Judgement, judge};
use super::old_results::findings_or_inferred;
use super::saturation::WorkerUsage;
use crate::base::units::{Micros, seconds};
use crate::control::failure_notes::FailureNotes;
use crate::control::messages::{Failure, LogSize, WorkerReport};
use crate::metrics::histogram::{Histogram, PackedHistogram};
use crate::metrics::scope::Scope;
use crate::metrics::summary::{Latencies, Summary};
use crate::metrics::threshold::Check;
use crate::metrics::timeline::TimeSeries;
use crate::metrics::verdict::Verdict;
use crate::spec::LoadTestSpec;

const SCHEMA_VERSION: u32 = 1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct RunResult {
    pub schema_version: u32,
    pub name: String,
    pub verdict: Verdict,
    /// One sentence each. What decided the verdict comes first.
    pub reasons: Vec<String>,
    /// One for each reason, in the same order. Empty in a file of an earlier release.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<Finding>,
    pub summary: Summary,
    /// Empty for a run that was cut short.
    pub thresholds: Vec<Check>,
    /// When the first phase began. Absent if none did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub started_at: Option<String>,
    pub finished_at: String,
    pub spec: LoadTestSpec,
    pub groups: Vec<GroupResult>,
    /// The phases that began.
    pub phases: Vec<PhaseResult>,
    /// The faults that happened, in order of time.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub faults: Vec<FaultResult>,
    pub workers: Vec<WorkerResult>,
    /// Connections established, by broker address.
    pub endpoints: BTreeMap<String, u64>,
    pub failures: Vec<Failure>,
    /// For the causes in `failures` that have a remedy, or that the broker explained.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub failure_notes: FailureNotes,
    pub clocks: Clocks,
    pub broker: BrokerResult,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub raw_log: Option<LogSize>,
    pub time_series: TimeSeries,
    /// The distributions behind `summary.latency`, in microseconds.
    pub histograms: Latencies<PackedHistogram>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GroupResult {
    pub name: String,
    pub summary: Summary,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct PhaseResult {
    pub action: String,
    /// Seconds from the start of the first phase.
    pub start_second: f64,
    pub end_second: f64,
    pub summary: Summary,
}

/// One fault, and what it cost.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct FaultResult {
    /// Its name in a spec, such as killPod.
    pub kind: String,
    /// Such as "kill pod plant-1".
    pub description: String,
    /// Seconds from the start of the first phase.
    pub start_second: f64,
    /// When the links were back, or the broker's nodes ready. Absent for a fault that takes no
    /// time, or that outlasted the run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end_second: Option<f64>,
    /// From its start until the clients were back and messages flowed as before. Absent if they
    /// did not, before the next fault or the end.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recovery_seconds: Option<f64>,
    /// Its part of `messages.lost`. This and the next two are absent if a worker was lost.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lost: Option<u64>,
    /// Its part of `messages.duplicated`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub duplicated: Option<u64>,
    /// Its part of `messages.missed`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missed: Option<u64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorkerResult {
    pub index: usize,
    /// Absent for a worker that never answered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub summary: Option<Summary>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub usage: Option<WorkerUsage>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clock: Option<WorkerClock>,
}

/// How far latency between two workers can be trusted.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Clocks {
    /// The most by which the corrected clocks of two workers can have differed.
    pub error_bound_ms: f64,
    /// Deliveries that seemed to arrive before they were due. They count as 0.
    pub negative_samples: u64,
}

/// How a worker's clock differed from the coordinator's at the end.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct WorkerClock {
    pub offset_ms: f64,
    /// 0 unless it was large enough to measure.
    pub drift_ppm: f64,
    pub error_bound_ms: f64,
}

impl RunResult {
    /// Whether the generator's own limits decided the verdict.
    pub fn blames_generator(&self) -> bool {
        self.known_findings().first().is_some_and(|first| first.code.blames_generator())
    }

    /// Adds a finding and its reason after the others. The verdict stays.
    pub fn add_finding(&mut self, finding: Finding) {
        self.reasons.push(finding.message.clone());
        self.findings.push(finding);
    }

    /// Its findings, whichever release wrote it.
    pub(crate) fn known_findings(&self) -> Cow<'_, [Finding]> {
        findings_or_inferred(&self.findings, &self.reasons, &self.thresholds)
    }
}

impl Aggregator<'_> {
    /// The whole run's figures so far.
    pub fn run_summary(&self) -> Summary {
        self.summary(Scope::Run)
    }

    /// The connections that are open now.
    pub fn open_connections(&self) -> u64 {
        self.counters(Scope::Run).open_connections()
    }

    /// All of the result but its faults, once the run has finished.
    pub(crate) fn result_without_faults(&self, name: &str) -> Option<RunResult> {
        let Self { scenario, state, workers, .. } = *self;
        let finished = state.finished_at()?;
        let reports: Vec<&WorkerReport> = self.reports(Scope::Run).collect();
        let time_series = TimeSeries::merge(&reports, self.interval(), scenario.has_subscribers());
        let mut summary = self.summary(Scope::Run);
        let sampled = time_series.points.iter().map(|point| point.connections);
        summary.connections.peak = sampled.fold(summary.connections.peak, u64::max);
        let Judgement { verdict, findings, checks } = judge(self, &summary);

        let mut endpoints = BTreeMap::new();
        for (endpoint, count) in reports.iter().flat_map(|report| &report.endpoints) {
            *endpoints.entry(endpoint.clone()).or_default() += count;
        }
        let groups = scenario.groups.iter().enumerate().map(|(index, group)| GroupResult {
            name: group.name.clone(),
            summary: self.summary(Scope::Group(index)),
        });
        let origin = state.spans().first().map(|span| span.start);
        let second = |time: Micros| seconds(time.saturating_sub(origin.unwrap_or(time)));
        let phases =
            state.spans().iter().zip(&scenario.steps).enumerate().map(|(index, (span, step))| {
                PhaseResult {
                    action: step.action.name().to_owned(),
                    start_second: second(span.start),
                    end_second: second(span.end.unwrap_or(finished).max(span.start)),
                    summary: self.summary(Scope::Step(index)),
                }
            });
        let workers = workers.iter().enumerate().map(|(index, worker)| WorkerResult {
            index,
            summary: worker.report.is_some().then(|| self.summary(Scope::Worker(index))),
            usage: worker.report.as_ref().map(|report| report.usage(self.interval())),
            clock: worker.report.as_ref().map(|WorkerReport { correction, .. }| WorkerClock {
                offset_ms: correction.offset as f64 / 1e3,
                drift_ppm: (correction.drift * 1e7).round() / 10.0,
                error_bound_ms: correction.error as f64 / 1e3,
            }),
        });
        Some(RunResult {
            schema_version: SCHEMA_VERSION,
            name: name.to_owned(),
            verdict,
            reasons: reasons(&findings),
            findings,
            summary,
            thresholds: checks,
            started_at: origin.map(timestamp),
            finished_at: timestamp(finished),
            spec: scenario.spec.clone(),
            groups: groups.collect(),
            phases: phases.collect(),
            faults: Vec::new(),
            workers: workers.collect(),
            endpoints,
            failures: self.failures(),
            failure_notes: self.failure_notes(),
            clocks: Clocks {
                error_bound_ms: self.clock_error() as f64 / 1e3,
                negative_samples: self.counters(Scope::Run).early,
            },
            raw_log: scenario.log_limit.map(|_| LogSize {
                rows: reports.iter().map(|report| report.log.rows).sum(),
                omitted: reports.iter().map(|report| report.log.omitted).sum(),
            }),
            broker: self.broker_result(),
            time_series,
            histograms: self.stats(Scope::Run).latency.map(Histogram::pack).into(),
        })
    }
}

fn timestamp(time: Micros) -> String {
    Timestamp::from_microsecond(time.cast_signed()).unwrap_or(Timestamp::MAX).to_string()
}
