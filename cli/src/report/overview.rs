//! Several runs side by side.

use super::distributions::{self, Distribution};
use super::document::Section;
use super::run::summaries;
use crate::input::{AnyResult, LoadedResult};

/// Nothing unless there are two runs or more.
pub(super) fn section(results: &[LoadedResult]) -> Option<Section> {
    // Runs of one test have one name, so each is known by its place among the arguments too.
    let runs = results.iter().zip(1..).filter_map(|(loaded, number)| match &loaded.result {
        AnyResult::Run(run) => Some((format!("{number}: {}", run.name), run)),
        AnyResult::Experiment(_) => None,
    });
    let rows = runs.clone().map(|(name, run)| (vec![name, run.verdict.to_string()], &run.summary));
    let rows: Vec<_> = rows.collect();
    let is_of_acks = runs.clone().all(|(_, run)| run.summary.latency.end_to_end.is_none());
    let lines = runs.filter_map(|(name, run)| {
        let all = &run.histograms;
        Distribution::new(name, if is_of_acks { &all.ack } else { &all.end_to_end }.unpack())
    });
    let title = if is_of_acks { "Ack latency" } else { "End-to-end latency" };
    let [cdf, tail] = distributions::charts(title, &lines.collect::<Vec<_>>());
    let table = summaries("Runs", &["Run", "Verdict"], &rows).block();
    (rows.len() > 1).then(|| Section::new("Side by side", [table, cdf, tail]))
}
