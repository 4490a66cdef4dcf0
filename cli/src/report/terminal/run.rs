//! A result as text for a terminal.

use throng_model::units::{format_count, format_rate};
use throng_model::{FaultResult, Latency, RunResult, Summary};

use super::layout::{table, verdict};

pub(crate) fn render(result: &RunResult) -> String {
    let mut sections = vec![counts(&result.summary)];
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

fn counts(Summary { connections, messages, throughput, broker, network, .. }: &Summary) -> String {
    let network = network.clone().unwrap_or_default();
    let list = |counts: &[(Option<u64>, &str)]| {
        let known = counts
            .iter()
            .filter_map(|&(count, label)| Some(format!("{} {label}", format_count(count?))));
        known.collect::<Vec<_>>().join(", ")
    };
    let if_any = |count: u64| (count > 0).then_some(count);
    let rates =
        [(throughput.sent_per_second, "sent"), (throughput.received_per_second, "received")];
    let rates =
        rates.iter().filter_map(|&(rate, label)| Some(format!("{}/s {label}", format_rate(rate?))));
    let usage = broker.as_ref().map(|broker| {
        let mut figures = vec![
            format!("{} cores", broker.cpu_cores),
            format!("{:.1} MiB at the peak", broker.peak_memory_bytes as f64 / f64::from(1 << 20)),
        ];
        figures.extend(
            broker
                .memory_per_connection_bytes
                .map(|bytes| format!("{} B per connection", format_count(bytes))),
        );
        figures.extend(
            broker
                .messages_per_used_core
                .map(|rate| format!("{}/s per core in use", format_rate(rate))),
        );
        figures.join(", ")
    });
    let lines = [
        (
            "connections",
            list(&[
                (Some(connections.planned), "planned"),
                (Some(connections.established), "established"),
                (Some(connections.failed), "failed"),
                (Some(connections.dropped), "dropped"),
                (if_any(connections.reconnected), "reconnected"),
                (Some(connections.peak), "at the peak"),
            ]),
        ),
        (
            "messages",
            list(&[
                (Some(messages.planned), "planned"),
                (Some(messages.sent), "sent"),
                (Some(messages.acked), "acked"),
                (if_any(messages.rejected), "rejected"),
                (if_any(messages.skipped), "skipped"),
                (if_any(messages.held_back), "held back"),
            ]),
        ),
        (
            "deliveries",
            list(&[
                (messages.expected, "expected"),
                (Some(messages.received), "received"),
                (messages.lost, "lost"),
                (Some(messages.duplicated), "duplicated"),
                (Some(messages.out_of_order), "out of order"),
                (messages.skipped_updates, "skipped updates"),
                (if_any(messages.missed), "missed while away"),
                (if_any(messages.retained), "retained"),
                (if_any(messages.wills), "wills"),
                (if_any(messages.foreign), "foreign"),
            ]),
        ),
        ("throughput", rates.collect::<Vec<_>>().join(", ")),
        (
            "network",
            list(&[
                (network.retransmissions, "TCP retransmissions"),
                (network.dropped_segments, "segments from the broker dropped"),
                (network.dropped_datagrams, "datagrams dropped"),
            ]),
        ),
        ("broker", usage.unwrap_or_default()),
    ];
    let measured = lines.iter().filter(|(_, figures)| !figures.is_empty());
    measured.map(|(label, figures)| format!("{label:<13}{figures}\n")).collect()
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
    rows.extend(
        summary
            .latency
            .named()
            .iter()
            .filter_map(|(name, latency)| Some(row(name, latency.as_ref()?))),
    );
    (rows.len() > 1).then(|| table(&rows))
}
