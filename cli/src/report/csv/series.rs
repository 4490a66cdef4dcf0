//! A run over time, as rows.

use serde_json::{Value, json};
use throng_model::RunResult;

use super::row::Row;

pub(super) const TRAFFIC_HEAD: &str = "second,intervalSeconds,connections,established,failed,\
    dropped,closed,sent,acked,received,lostSoFar,endToEnd.p50Ms,endToEnd.p90Ms,endToEnd.p99Ms,\
    endToEnd.maxMs,ack.p50Ms,ack.p90Ms,ack.p99Ms,ack.maxMs,receivedReliable";
pub(super) const USAGE_HEAD: &str =
    "source,worker,second,cpuCores,memoryBytes,throttledShare,busyShare,loopLagMs";

pub(super) fn traffic(run: &RunResult) -> Vec<Row> {
    // A result from before they were counted must not seem to have had none.
    let has_reliable = run.time_series.points.iter().any(|it| it.traffic.received_reliable > 0);
    let rows = run.time_series.points.iter().map(|point| {
        let it = &point.traffic;
        let counts =
            [it.established, it.failed, it.dropped, it.closed, it.sent, it.acked, it.received];
        let mut row = vec![
            json!(point.second),
            json!(run.time_series.interval_seconds),
            json!(point.connections),
        ];
        row.extend(counts.map(Value::from));
        row.push(json!(point.lost_so_far));
        for latency in [point.end_to_end, point.ack] {
            let figures = latency.map(|it| [it.p50_ms, it.p90_ms, it.p99_ms, it.max_ms]);
            row.extend(figures.map_or_else(Default::default, |figures| figures.map(Value::from)));
        }
        row.push(json!(has_reliable.then_some(it.received_reliable)));
        row
    });
    rows.collect()
}

pub(super) fn usage(run: &RunResult) -> Vec<Row> {
    let workers = run.workers.iter().flat_map(|worker| {
        let points = worker.usage.iter().flat_map(|usage| &usage.points);
        points.zip(&run.time_series.points).map(|(it, point)| {
            vec![
                json!("generator"),
                json!(worker.index),
                json!(point.second),
                json!(it.cpu_cores),
                json!(it.memory_bytes),
                json!(it.throttled_share),
                json!(it.busy_share),
                json!(it.loop_lag_ms),
            ]
        })
    });
    let broker = run.broker.points.iter().map(|it| {
        let known = [
            json!("broker"),
            Value::Null,
            json!(it.second),
            json!(it.cpu_cores),
            json!(it.memory_bytes),
        ];
        known.into_iter().chain([Value::Null, Value::Null, Value::Null]).collect()
    });
    workers.chain(broker).collect()
}
