//! The tables of a run.

use std::collections::BTreeSet;

use throng_model::summary::{Category, Figure, Statistic, Value};
use throng_model::units::{format_count, format_rate};
use throng_model::{Failure, FailureKind, Latency, LatencyKind, RunResult, Summary};

use crate::report::document::{Column, Table};
use crate::report::numbers::{bytes, elapsed, millis, number, percent};

/// A summary, after the texts that say what it is of.
type Named<'a> = (Vec<String>, &'a Summary);

fn count(count: u64) -> Option<String> {
    Some(format_count(count))
}

/// The label and the value of each figure that the tables show, among those that `wanted` picks.
fn labelled(summary: &Summary, wanted: fn(Category) -> bool) -> Vec<(&'static str, String)> {
    let text = |value| match value {
        Value::Count(count) => format_count(count),
        Value::Bytes(size) => bytes(size as f64),
        Value::Rate(rate) => format_rate(rate) + "/s",
        Value::Cores(cores) => number(cores),
    };
    let figures = Figure::ALL.iter().filter(|figure| wanted(figure.category()));
    figures.filter_map(|it| Some((it.report_label()?, text(it.listed(summary)?)))).collect()
}

pub(super) fn latencies(summary: &Summary) -> Table {
    // The first row is the number of samples.
    type Row = Option<Statistic>;
    let rows: Vec<Row> =
        [None].into_iter().chain(Statistic::ALL.iter().copied().map(Some)).collect();
    let cell = |row: &Row, latency: Latency| match row {
        None => format_count(latency.count),
        Some(statistic) => millis(statistic.millis(&latency)),
    };
    let column = |&kind: &LatencyKind| {
        (kind.report_label(), move |row: &Row| Some(cell(row, summary.latency_of(kind)?)))
    };
    let kinds: Vec<_> = LatencyKind::ALL.iter().map(column).collect();
    let columns: Vec<Column<'_, Row>> =
        kinds.iter().map(|(label, cell)| (*label, cell as _)).collect();
    let label = |row: &Row| Some(row.map_or("Samples", Statistic::report_label).into());
    Table::of("Latency", &rows, &[("", &label)], &columns).narrow()
}

pub(super) fn accounting(summary: &Summary) -> Table {
    Table::of(
        "Accounting",
        &labelled(summary, |category| category != Category::Broker),
        &[("", &|(label, _)| Some((*label).into()))],
        &[("Count", &|(_, value)| Some(value.clone()))],
    )
    .narrow()
}

pub(super) fn broker(summary: &Summary) -> Table {
    let figures = labelled(summary, |category| category == Category::Broker).into_iter();
    let (head, row) = figures.map(|(label, value)| (label.to_owned(), Some(value))).unzip();
    Table { title: "Broker".into(), head, text_columns: 0, rows: vec![row], is_narrow: false }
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

pub(super) fn errors(RunResult { failures, failure_notes, .. }: &RunResult) -> Table {
    let cause = |Failure { cause, .. }: &Failure| {
        let remedy = failure_notes.get(cause).and_then(|note| note.remedy.as_ref());
        remedy.map_or_else(|| cause.clone(), |remedy| format!("{cause}; {remedy}"))
    };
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
            ("Cause", &|failure| Some(cause(failure))),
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
                Figure::MessagesLost.evidence(of).and(of.messages.lost).and_then(count)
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
