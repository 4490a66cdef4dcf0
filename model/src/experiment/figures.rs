//! The figures that are averaged over repeats and compared.

use std::collections::BTreeMap;

use super::{Estimate, Figures, SearchEnd, SearchResult, Trial};
use crate::base::units::format_rate;
use crate::metrics::stats::Latencies;
use crate::metrics::summary::{Latency, Summary};
use crate::metrics::verdict::Verdict;

pub(super) const CAPACITY_RATE: &str = "capacity.messagesPerSecond";
pub(super) const CAPACITY_CONNECTIONS: &str = "capacity.connections";
pub(super) const COST: &str = "costPerMillionMessages";

type Read = fn(&Summary) -> Option<f64>;
type Statistic = fn(&Latency) -> f64;

const OF_CAPACITY: [(&str, Read); 2] = [
    (CAPACITY_RATE, |s| s.throughput.sent_per_second),
    (CAPACITY_CONNECTIONS, |s| Some(s.connections.peak as f64)),
];

const OF_SUMMARY: [(&str, Read); 9] = [
    ("throughput.sentPerSecond", |s| s.throughput.sent_per_second),
    ("throughput.receivedPerSecond", |s| s.throughput.received_per_second),
    ("connections.failed", |s| Some(s.connections.failed as f64)),
    ("connections.dropped", |s| Some(s.connections.dropped as f64)),
    ("messages.rejected", |s| (s.messages.sent > 0).then_some(s.messages.rejected as f64)),
    ("messages.lost", |s| if_due(s, s.messages.lost?)),
    ("messages.duplicated", |s| if_due(s, s.messages.duplicated)),
    ("broker.cpuCores", |s| Some(s.broker.as_ref()?.cpu_cores)),
    ("broker.peakMemoryBytes", |s| Some(s.broker.as_ref()?.peak_memory_bytes as f64)),
];

const STATISTICS: [(&str, Statistic); 5] = [
    ("mean", |l| l.mean_ms),
    ("p50", |l| l.p50_ms),
    ("p95", |l| l.p95_ms),
    ("p99", |l| l.p99_ms),
    ("p999", |l| l.p999_ms),
];

fn if_due(summary: &Summary, count: u64) -> Option<f64> {
    crate::metrics::threshold::if_due(summary, count).map(|count| count as f64)
}

fn latencies(all: &Latencies<Option<Latency>>) -> impl Iterator<Item = (String, Option<f64>)> {
    // The send lag is the generator's, and not the broker's.
    let of_broker = all.named().into_iter().filter(|(kind, _)| *kind != "sendLag");
    of_broker.flat_map(|(kind, latency)| {
        STATISTICS
            .map(|(name, read)| (format!("latency.{kind}.{name}"), latency.as_ref().map(read)))
    })
}

/// Every figure, in the order in which they are shown.
pub(super) fn names() -> Vec<String> {
    let plain = OF_CAPACITY.iter().chain(&OF_SUMMARY).map(|(name, _)| (*name).to_owned());
    let none = Latencies::default();
    plain.chain(latencies(&none).map(|(name, _)| name)).chain([COST.to_owned()]).collect()
}

pub(super) fn is_better_higher(figure: &str) -> bool {
    figure.starts_with("throughput.") || figure.starts_with("capacity.")
}

/// Writes a value of a figure, with the unit if it is a latency.
pub fn format_figure(figure: &str, value: f64) -> String {
    let sign = if value < 0.0 { "-" } else { "" };
    let unit = if figure.starts_with("latency.") { "ms" } else { "" };
    let number = match value.abs() {
        // Three significant digits: a cost can be very small.
        small @ ..1.0 => format!("{small:.2e}").parse().unwrap_or(small).to_string(),
        large => format_rate(large),
    };
    format!("{sign}{number}{unit}")
}

/// The figures of one cell. `price` is that of the whole broker for an hour.
///
/// A run that was not judged does not show the broker, and a search that found no limit shows no
/// capacity, so neither counts.
pub(super) fn estimate(
    cell: usize,
    trials: &[Trial],
    searches: &[SearchResult],
    price: Option<f64>,
) -> Figures {
    let counts = |trial: &&Trial| match trial.factor {
        None => trial.cell == cell && matches!(trial.verdict, Verdict::Passed | Verdict::Failed),
        Some(_) => (searches.iter())
            .any(|search| search.end == SearchEnd::LimitFound && search.held == Some(trial.number)),
    };
    let mut samples: BTreeMap<String, Vec<f64>> = BTreeMap::new();
    for trial in trials.iter().filter(counts) {
        let Some(summary) = &trial.summary else { continue };
        let capacity = OF_CAPACITY.iter().filter(|_| trial.factor.is_some());
        let plain =
            capacity.chain(&OF_SUMMARY).map(|&(name, read)| (name.to_owned(), read(summary)));
        // A broker that failed did not carry the messages, and must not seem cheap for it.
        let carried =
            summary.throughput.sent_per_second.filter(|_| trial.verdict == Verdict::Passed);
        let cost = price.zip(carried.filter(|&rate| rate > 0.0));
        let cost = cost.map(|(price, rate)| price / (rate * 3600.0) * 1e6);
        for (name, value) in plain.chain(latencies(&summary.latency)).chain([(COST.into(), cost)]) {
            samples.entry(name).or_default().extend(value);
        }
    }
    samples
        .into_iter()
        .filter_map(|(name, samples)| Some((name, Estimate::of(&samples)?)))
        .collect()
}
