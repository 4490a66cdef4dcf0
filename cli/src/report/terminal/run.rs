//! A result as text for a terminal.

use throng_model::summary::{Category, Figure, Value};
use throng_model::units::{format_count, format_rate};
use throng_model::{FaultResult, Latency, LatencyKind, RunResult, Summary};

use super::layout::{table, verdict};

/// These open their lines, in this order. The others follow in that of the table of figures.
const FIRST: [Figure; 10] = [
    Figure::MessagesPlanned,
    Figure::MessagesSent,
    Figure::MessagesAcked,
    Figure::MessagesRejected,
    Figure::MessagesExpected,
    Figure::MessagesReceived,
    Figure::MessagesLost,
    Figure::MessagesDuplicated,
    Figure::MessagesOutOfOrder,
    Figure::MessagesSkippedUpdates,
];

const LINES: [(Category, &str); 6] = [
    (Category::Connections, "connections"),
    (Category::Messages, "messages"),
    (Category::Deliveries, "deliveries"),
    (Category::Throughput, "throughput"),
    (Category::Network, "network"),
    (Category::Broker, "broker"),
];

pub(crate) fn render(result: &RunResult) -> String {
    let mut sections = vec![figures(&result.summary)];
    let crosses_workers = result.workers.len() > 1 && result.summary.latency.end_to_end.is_some();
    let clocks = crosses_workers.then(|| {
        format!("The workers' clocks agree to within {} ms.\n", result.clocks.error_bound_ms)
    });
    sections.extend(latencies(&result.summary).map(|table| table + &clocks.unwrap_or_default()));
    sections.extend(faults(&result.faults));
    if !result.thresholds.is_empty() {
        let lines = result.thresholds.iter().map(|check| {
            let outcome = if check.passed { "met   " } else { "MISSED" };
            format!(
                "{outcome}  {}  ({})\n",
                check.threshold,
                check.measured.as_deref().unwrap_or("not measured")
            )
        });
        sections.push(lines.collect());
    }
    sections.push(verdict(result.verdict, &result.reasons));
    sections.join("\n")
}

fn faults(faults: &[FaultResult]) -> Option<String> {
    let second = |time: Option<f64>| time.map_or("-".into(), |time| format!("{time:.1}"));
    let head = ["fault", "start (s)", "end (s)", "recovery (s)", "lost", "duplicated", "missed"];
    let mut rows = vec![head.map(String::from).to_vec()];
    rows.extend(faults.iter().map(|fault| {
        let recovery =
            fault.recovery_seconds.map_or("not seen".into(), |time| format!("{time:.2}"));
        let times = [second(Some(fault.start_second)), second(fault.end_second), recovery];
        let counts = [fault.lost, fault.duplicated, fault.missed]
            .map(|count| count.map_or("-".into(), format_count));
        [fault.description.clone()].into_iter().chain(times).chain(counts).collect()
    }));
    (rows.len() > 1).then(|| table(&rows))
}

fn figures(summary: &Summary) -> String {
    let line = |(category, heading): (Category, &str)| {
        let all = FIRST.iter().chain(Figure::ALL.iter().filter(|it| !FIRST.contains(it)));
        let own = all.filter(|figure| figure.category() == category);
        let texts: Vec<_> = own.filter_map(|&figure| labelled(figure, summary)).collect();
        (!texts.is_empty()).then(|| format!("{heading:<13}{}\n", texts.join(", ")))
    };
    LINES.into_iter().filter_map(line).collect()
}

fn labelled(figure: Figure, summary: &Summary) -> Option<String> {
    let value = match figure.listed(summary)? {
        Value::Count(count) => format_count(count),
        Value::Bytes(bytes) if figure == Figure::BrokerPeakMemoryBytes => {
            format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20))
        }
        Value::Bytes(bytes) => format_count(bytes) + " B",
        Value::Rate(rate) => format_rate(rate) + "/s",
        Value::Cores(cores) => cores.to_string(),
    };
    Some(format!("{value} {}", figure.terminal_label()?))
}

fn latencies(summary: &Summary) -> Option<String> {
    let row = |name: &str, l: &Latency| {
        let figures = [l.min_ms, l.p50_ms, l.p90_ms, l.p99_ms, l.p999_ms, l.max_ms]
            .map(|ms| format!("{ms:.3}"));
        [name.to_owned(), format_count(l.count)].into_iter().chain(figures).collect()
    };
    let mut rows = vec![
        ["latency (ms)", "count", "min", "p50", "p90", "p99", "p99.9", "max"]
            .map(String::from)
            .to_vec(),
    ];
    let kinds = LatencyKind::ALL.iter();
    rows.extend(kinds.filter_map(|&kind| Some(row(kind.name(), &summary.latency_of(kind)?))));
    (rows.len() > 1).then(|| table(&rows))
}
