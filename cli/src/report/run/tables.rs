//! The tables of a run.

use std::collections::BTreeSet;

use throng_model::units::{format_count, format_rate};
use throng_model::{Failure, FailureKind, Latency, RunResult, Summary};

use crate::report::document::{Column, Table};
use crate::report::numbers::{bytes, elapsed, millis, number, percent};

/// A summary, after the texts that say what it is of.
type Named<'a> = (Vec<String>, &'a Summary);

fn count(count: u64) -> Option<String> {
    Some(format_count(count))
}

/// Labels and figures, of those that were measured.
fn list(title: &str, unit: &str, rows: Vec<(&str, Option<String>)>) -> Table {
    let rows: Vec<_> = rows.into_iter().filter(|row| row.1.is_some()).collect();
    Table::of(title, &rows, &[("", &|row| Some(row.0.into()))], &[(unit, &|row| row.1.clone())])
        .narrow()
}

/// A kind of latency, by its name in a result.
pub(super) fn latency_label(name: &str) -> &str {
    match name {
        "connect" => "Connect",
        "ack" => "Ack",
        "endToEnd" => "End to end",
        "roundTrip" => "Round trip",
        "sendLag" => "Send lag",
        other => other,
    }
}

pub(super) fn latencies(summary: &Summary) -> Table {
    type Statistic = (&'static str, fn(&Latency) -> String);
    let statistics: [Statistic; 10] = [
        ("Samples", |latency| format_count(latency.count)),
        ("Min", |latency| millis(latency.min_ms)),
        ("Mean", |latency| millis(latency.mean_ms)),
        ("Std dev", |latency| millis(latency.std_dev_ms)),
        ("p50", |latency| millis(latency.p50_ms)),
        ("p90", |latency| millis(latency.p90_ms)),
        ("p95", |latency| millis(latency.p95_ms)),
        ("p99", |latency| millis(latency.p99_ms)),
        ("p99.9", |latency| millis(latency.p999_ms)),
        ("Max", |latency| millis(latency.max_ms)),
    ];
    let kinds = summary.latency.named().map(|(name, latency)| {
        (latency_label(name), move |(_, read): &Statistic| latency.as_ref().map(read))
    });
    let columns: Vec<Column<'_, Statistic>> =
        kinds.iter().map(|(label, cell)| (*label, cell as _)).collect();
    Table::of("Latency", &statistics, &[("", &|row| Some(row.0.into()))], &columns).narrow()
}

pub(super) fn accounting(Summary { messages, network, .. }: &Summary) -> Table {
    let if_any = |number: u64| count(number).filter(|_| number > 0);
    let rows = vec![
        ("Messages planned", count(messages.planned)),
        ("Sent", count(messages.sent)),
        ("Skipped while away", if_any(messages.skipped)),
        ("Held back by the broker", if_any(messages.held_back)),
        ("Acknowledged", count(messages.acked)),
        ("Rejected", if_any(messages.rejected)),
        ("Deliveries expected", messages.expected.and_then(count)),
        ("Received", count(messages.received)),
        ("Lost", messages.lost.and_then(count)),
        ("Missed while away", if_any(messages.missed)),
        ("Skipped updates", messages.skipped_updates.and_then(count)),
        ("Duplicated", count(messages.duplicated)),
        ("Out of order", count(messages.out_of_order)),
        ("Retained", if_any(messages.retained)),
        ("Wills", if_any(messages.wills)),
        ("Foreign", if_any(messages.foreign)),
        ("TCP segments sent again", network.as_ref().and_then(|it| count(it.retransmissions?))),
        ("TCP segments dropped", network.as_ref().and_then(|it| count(it.dropped_segments?))),
        ("Datagrams dropped", network.as_ref().and_then(|it| count(it.dropped_datagrams?))),
    ];
    list("Accounting", "Count", rows)
}

pub(super) fn broker(summary: &Summary) -> Table {
    let rate = |rate: f64| format_rate(rate) + "/s";
    Table::of(
        "Broker",
        summary.broker.as_slice(),
        &[],
        &[
            ("Mean cores in use", &|broker| Some(number(broker.cpu_cores))),
            ("Peak memory", &|broker| Some(bytes(broker.peak_memory_bytes as f64))),
            ("Memory per connection", &|broker| {
                Some(bytes(broker.memory_per_connection_bytes? as f64))
            }),
            ("Messages per core in use", &|broker| broker.messages_per_used_core.map(rate)),
            ("Messages per core given", &|broker| broker.messages_per_provisioned_core.map(rate)),
        ],
    )
}

pub(super) fn faults(result: &RunResult) -> Table {
    Table::of(
        "What each fault cost",
        &result.faults,
        &[("Fault", &|fault| Some(fault.description.clone()))],
        &[
            ("From", &|fault| Some(elapsed(fault.start_second))),
            ("To", &|fault| fault.end_second.map(elapsed)),
            ("Recovery", &|fault| {
                Some(fault.recovery_seconds.map_or("not seen".into(), |it| millis(it * 1e3)))
            }),
            ("Lost", &|fault| count(fault.lost?)),
            ("Missed while away", &|fault| count(fault.missed?)),
            ("Duplicated", &|fault| count(fault.duplicated?)),
        ],
    )
}

pub(super) fn errors(failures: &[Failure]) -> Table {
    let total: f64 = failures.iter().map(|failure| failure.count as f64).sum();
    let what = |failure: &Failure| match failure.kind {
        FailureKind::Connect => "Connect failed",
        FailureKind::Drop => "Connection dropped",
        FailureKind::Reconnect => "Reconnect failed",
        FailureKind::Publish => "Message refused",
        FailureKind::Generator => "Generator's limit",
    };
    Table::of(
        "Errors by cause",
        failures,
        &[
            ("What", &|failure| Some(what(failure).into())),
            ("Cause", &|failure| Some(failure.cause.clone())),
            ("Endpoint", &|failure| Some(failure.endpoint.clone())),
        ],
        &[
            ("Count", &|failure| count(failure.count)),
            ("Share", &|failure| Some(percent(100.0 * failure.count as f64 / total))),
        ],
    )
}

/// The main figures of several summaries, side by side.
pub(in crate::report) fn summaries(title: &str, headings: &[&str], rows: &[Named<'_>]) -> Table {
    let text = |position: usize| move |(texts, _): &Named<'_>| texts.get(position).cloned();
    let texts: Vec<_> = (0..headings.len()).map(text).collect();
    let texts = headings.iter().zip(&texts).map(|(heading, text)| (*heading, text as _));
    Table::of(
        title,
        rows,
        &texts.collect::<Vec<Column<'_, _>>>(),
        &[
            ("Connected", &|(_, of)| count(of.connections.established)),
            ("Failed", &|(_, of)| count(of.connections.failed)),
            ("Dropped", &|(_, of)| count(of.connections.dropped)),
            ("Sent", &|(_, of)| count(of.messages.sent)),
            ("Acked", &|(_, of)| count(of.messages.acked)),
            ("Received", &|(_, of)| count(of.messages.received)),
            ("Lost", &|(_, of)| {
                count(of.messages.lost.filter(|_| of.messages.expected > Some(0))?)
            }),
            ("In/s", &|(_, of)| of.throughput.sent_per_second.map(format_rate)),
            ("Out/s", &|(_, of)| of.throughput.received_per_second.map(format_rate)),
            ("Ack p99", &|(_, of)| Some(millis(of.latency.ack?.p99_ms))),
            ("E2E p50", &|(_, of)| Some(millis(of.latency.end_to_end?.p50_ms))),
            ("E2E p99", &|(_, of)| Some(millis(of.latency.end_to_end?.p99_ms))),
        ],
    )
}

pub(super) fn groups(result: &RunResult) -> Table {
    let groups = result.groups.iter().map(|group| (vec![group.name.clone()], &group.summary));
    summaries("Groups", &["Group"], &groups.collect::<Vec<_>>())
}

pub(super) fn phases(result: &RunResult) -> Table {
    let phases = result.phases.iter().map(|phase| {
        let (start, end) = (elapsed(phase.start_second), elapsed(phase.end_second));
        (vec![phase.action.clone(), start, end], &phase.summary)
    });
    summaries("Phases", &["Phase", "From", "To"], &phases.collect::<Vec<_>>())
}

pub(super) fn workers(result: &RunResult) -> Table {
    Table::of(
        "Workers",
        &result.workers,
        &[("Worker", &|worker| Some(worker.index.to_string()))],
        &[
            ("Connected", &|worker| count(worker.summary.as_ref()?.connections.established)),
            ("Sent", &|worker| count(worker.summary.as_ref()?.messages.sent)),
            ("Received", &|worker| count(worker.summary.as_ref()?.messages.received)),
            ("E2E p99", &|worker| {
                Some(millis(worker.summary.as_ref()?.latency.end_to_end?.p99_ms))
            }),
            ("Send lag p99", &|worker| {
                Some(millis(worker.summary.as_ref()?.latency.send_lag?.p99_ms))
            }),
            ("Loop lag p99", &|worker| Some(millis(worker.usage.as_ref()?.loop_lag?.p99_ms))),
            ("CPU time", &|worker| Some(number(worker.usage.as_ref()?.cpu_seconds) + " s")),
            ("Throttled", &|worker| Some(number(worker.usage.as_ref()?.throttled_seconds?) + " s")),
            ("Peak memory", &|worker| {
                Some(bytes(worker.usage.as_ref()?.peak_memory_bytes? as f64))
            }),
            ("Clock error", &|worker| Some(millis(worker.clock.as_ref()?.error_bound_ms))),
        ],
    )
}

pub(super) fn endpoints(result: &RunResult) -> Table {
    // One that took no connection is known only by its failures.
    let failed = result.failures.iter().map(|failure| &failure.endpoint);
    let addresses: BTreeSet<&String> = result.endpoints.keys().chain(failed).collect();
    let failures = |address: &String, kinds: &[FailureKind]| {
        let all = result.failures.iter();
        let own =
            all.filter(|failure| failure.endpoint == *address && kinds.contains(&failure.kind));
        count(own.fold(0, |sum, failure| failure.count.saturating_add(sum)))
    };
    Table::of(
        "Endpoints",
        &Vec::from_iter(addresses),
        &[("Endpoint", &|address| Some((*address).clone()))],
        &[
            ("Connections made", &|address| count(*result.endpoints.get(*address).unwrap_or(&0))),
            ("Attempts failed", &|address| {
                failures(address, &[FailureKind::Connect, FailureKind::Reconnect])
            }),
            ("Dropped", &|address| failures(address, &[FailureKind::Drop])),
            ("Messages refused", &|address| failures(address, &[FailureKind::Publish])),
        ],
    )
}
