//! The figures of each client, worked out from the raw log.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json};
use throng_model::RunResult;
use throng_model::units::format_count;

use super::row::Row;
use crate::report::numbers::epoch_seconds;

pub(super) const HEAD: &str = "group,client,worker,sent,acked,unanswered,rejected,received,\
    duplicated,outOfOrder,ack.p50Ms,ack.p99Ms,ack.maxMs,delivery.p50Ms,delivery.p99Ms,delivery.maxMs";
/// How far outside its run's times a row may lie, in seconds, for clocks that are not exact.
const CLOCK_TOLERANCE: f64 = 1.0;
const REMEDY: &str = "give the raw log that this run wrote, unchanged";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Event<'a> {
    time: f64,
    worker: u64,
    group: &'a str,
    client: u64,
    event: &'a str,
    outcome: &'a str,
    latency_ms: Option<f64>,
}

#[derive(Default)]
struct Client {
    worker: u64,
    sent: u64,
    acked: u64,
    unanswered: u64,
    rejected: u64,
    received: u64,
    duplicated: u64,
    out_of_order: u64,
    ack: Vec<f64>,
    delivery: Vec<f64>,
}

/// A log that is not whole is refused, since its counts would pass for the clients' own.
pub(super) fn rows(run: &RunResult, raw_log: Option<&str>) -> Result<Vec<Row>, String> {
    let size = run.raw_log.as_ref().ok_or(
        "the run kept no raw log; run it again with --raw-log FILE, or on a cluster with spec.rawLog",
    )?;
    if size.omitted > 0 {
        let omitted = format_count(size.omitted);
        return Err(format!(
            "the raw log left out {omitted} rows; raise rawLog.limit and run again"
        ));
    }
    let log = raw_log.ok_or("a result file has no figures for each client; add --raw-log FILE")?;
    let (clients, rows) = count_rows(run, log).map_err(|why| format!("{why}; {REMEDY}"))?;
    if rows != size.rows {
        let (found, written) = (format_count(rows), format_count(size.rows));
        return Err(format!("the raw log has {found} rows, and the run wrote {written}; {REMEDY}"));
    }
    Ok(clients.into_iter().map(|((group, index), client)| client.row(group, index)).collect())
}

/// By group and index.
type Clients = BTreeMap<(String, u64), Client>;

fn count_rows(run: &RunResult, log: &str) -> Result<(Clients, u64), String> {
    let unreadable = |error: csv::Error| format!("the raw log cannot be read: {error}");
    let start = run.started_at.as_deref().and_then(epoch_seconds).unwrap_or(f64::MIN);
    let during = start - CLOCK_TOLERANCE
        ..=epoch_seconds(&run.finished_at).unwrap_or(f64::MAX) + CLOCK_TOLERANCE;
    let mut reader = csv::Reader::from_reader(log.as_bytes());
    let head = reader.headers().map_err(unreadable)?.clone();
    let (mut clients, mut rows) = (Clients::new(), 0);
    for record in reader.records() {
        let record = record.map_err(unreadable)?;
        let event: Event<'_> = record.deserialize(Some(&head)).map_err(unreadable)?;
        rows += 1;
        if !during.contains(&event.time) {
            return Err(format!("row {rows} of the raw log is not from the time of this run"));
        }
        clients.entry((event.group.into(), event.client)).or_default().count(&event);
    }
    Ok((clients, rows))
}

impl Client {
    fn count(&mut self, event: &Event<'_>) {
        self.worker = event.worker;
        match (event.event, event.outcome) {
            ("sent", _) => self.sent += 1,
            ("answered", "acked") => {
                self.acked += 1;
                self.ack.extend(event.latency_ms);
            }
            ("answered", "unanswered") => self.unanswered += 1,
            ("answered", _) => self.rejected += 1,
            ("received", "ok" | "outOfOrder") => {
                self.received += 1;
                self.out_of_order += u64::from(event.outcome == "outOfOrder");
                self.delivery.extend(event.latency_ms);
            }
            ("received", "duplicate") => self.duplicated += 1,
            _ => {}
        }
    }

    fn row(self, group: String, index: u64) -> Row {
        let Self { worker, sent, acked, unanswered, rejected, received, .. } = self;
        let (duplicated, out_of_order) = (self.duplicated, self.out_of_order);
        let counts =
            [index, worker, sent, acked, unanswered, rejected, received, duplicated, out_of_order];
        let mut row = vec![json!(group)];
        row.extend(counts.map(Value::from));
        row.extend([self.ack, self.delivery].into_iter().flat_map(percentiles));
        row
    }
}

/// The median, the 99th and the highest, by nearest rank.
fn percentiles(mut samples: Vec<f64>) -> [Value; 3] {
    samples.sort_by(f64::total_cmp);
    let rank = |percent: usize| (samples.len() * percent).div_ceil(100).checked_sub(1);
    [50, 99, 100].map(|percent| json!(rank(percent).map(|rank| samples[rank])))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_samples_and_absent_without_any() {
        assert_eq!(percentiles((1..=200).rev().map(f64::from).collect()), [100.0, 198.0, 200.0]);
        assert_eq!(percentiles(vec![7.0]), [7.0; 3]);
        assert!(percentiles(Vec::new()).iter().all(Value::is_null));
    }
}
