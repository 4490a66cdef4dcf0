//! The result of an experiment, as it is stored.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::analysis::finding::Finding;
use crate::metrics::histogram::PackedHistogram;
use crate::metrics::summary::Summary;
use crate::metrics::verdict::Verdict;

/// What the sweep sets, by path.
pub type Values = BTreeMap<String, Value>;

/// Estimates by the names that thresholds use, such as `latency.endToEnd.p99`. Latencies are in
/// milliseconds. What was not measured is absent.
pub type Figures = BTreeMap<String, Estimate>;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ExperimentResult {
    pub schema_version: u32,
    /// `Experiment`. A LoadTest's result has no such field.
    pub kind: String,
    pub name: String,
    pub verdict: Verdict,
    /// One sentence each. What decided the verdict comes first.
    pub reasons: Vec<String>,
    /// One for each reason, in the same order. Empty in a file of an earlier release.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<Finding>,
    /// The highest among the cells. Absent unless a search found the broker's limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub capacity: Option<Capacity>,
    /// One for each combination of the sweep's values; with no sweep, one in all.
    pub cells: Vec<CellResult>,
    /// In the order in which they ran.
    pub trials: Vec<Trial>,
    /// The Experiment's spec.
    pub spec: Value,
}

impl ExperimentResult {
    /// Adds a finding and its reason after the others. The verdict stays.
    pub fn add_finding(&mut self, finding: Finding) {
        self.reasons.push(finding.message.clone());
        self.findings.push(finding);
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct CellResult {
    /// Its values in short, such as `size=512, qos=1`. Empty with no sweep.
    pub label: String,
    pub values: Values,
    /// Over the repeats that passed or failed; after a search, over the trials at capacity.
    pub figures: Figures,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub capacity: Option<Capacity>,
    /// One for each repeat that came to an end.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub searches: Vec<SearchResult>,
    /// The position in `cells` of the cell that this one is compared with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub baseline: Option<usize>,
    /// From that cell to this one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub changes: Vec<Change>,
}

/// One run of the LoadTest.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Trial {
    /// From 1.
    pub number: usize,
    /// Its cell's position in `cells`.
    pub cell: usize,
    /// From 1.
    pub repeat: u32,
    pub values: Values,
    /// In a search: its load, as a multiple of the load as written.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub factor: Option<f64>,
    /// That of the run, except that a search fails one whose latency kept rising.
    pub verdict: Verdict,
    pub reasons: Vec<String>,
    /// One for each reason, in the same order. Empty in a file of an earlier release.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<Finding>,
    /// Absent if it never ran.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub summary: Option<Summary>,
    #[serde(default)]
    pub histograms: TrialHistograms,
}

/// The distributions behind a trial's `summary.latency`, in microseconds.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct TrialHistograms {
    #[serde(skip_serializing_if = "PackedHistogram::is_empty")]
    pub end_to_end: PackedHistogram,
    #[serde(skip_serializing_if = "PackedHistogram::is_empty")]
    pub ack: PackedHistogram,
}

/// One figure over several repeats.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Estimate {
    /// The number of repeats that measured it.
    pub count: usize,
    pub mean: f64,
    /// That of the sample. Absent for one repeat, as is the interval.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub std_dev: Option<f64>,
    /// The ends of the mean's 95% confidence interval, by Student's t.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ci95: Option<[f64; 2]>,
}

/// What the highest load that held measured, as a mean over the repeats.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Capacity {
    /// The cell's position in `cells`.
    pub cell: usize,
    /// Messages sent a second. Absent if nobody publishes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub messages_per_second: Option<f64>,
    /// The most connections that were open at once.
    pub connections: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct SearchResult {
    pub repeat: u32,
    pub end: SearchEnd,
    /// The number of the trial with the highest load that held.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub held: Option<usize>,
    /// The number of the trial that kept the search from going higher.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stopped_by: Option<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum SearchEnd {
    /// One load held, and one within the precision above it failed.
    LimitFound,
    /// The lowest load failed too.
    NothingHeld,
    /// The highest load that the search may try held.
    MaxFactorHeld,
    /// The next load up could not be judged.
    Inconclusive,
    Error,
}

/// How one figure differs between two sets of repeats.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Change {
    pub figure: String,
    pub before: Estimate,
    pub after: Estimate,
    /// Of the mean before. Absent if that is 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub percent: Option<f64>,
    /// Two-sided, by Welch's t-test. Absent unless both sides have two repeats or more.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub p_value: Option<f64>,
    /// Whether `pValue` is below 0.05.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub significant: Option<bool>,
    /// Whether it is worse by more than its tolerance. Absent if it has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub past_tolerance: Option<bool>,
}
