//! Everything that a worker's loops have counted.

use std::collections::BTreeMap;

use throng_model::{
    FailureKind, FailureNotes, Histogram, Interval, Micros, Resolution, Sketch, Stats, StreamEnd,
    Unacknowledged,
};

use super::cells::Cells;
use crate::base::vec::grown_to;
use crate::engine::Snapshot;
use crate::recorder::FaultStats;

/// The raw log is fetched in pages of about this size.
const LOG_PAGE: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Totals {
    pub(super) cells: Cells,
    pub(super) timeline: Vec<Interval>,
    /// By loop, then by interval.
    busy: Vec<Vec<Micros>>,
    pub(super) failures: BTreeMap<(FailureKind, String, usize), u64>,
    pub(super) failure_notes: FailureNotes,
    pub(super) endpoints: BTreeMap<usize, u64>,
    pub(super) last_send: Micros,
    pub(super) last_delivery: Micros,
    pub(super) loop_lag: Histogram,
    pub(super) sketches: BTreeMap<(usize, usize), Sketch>,
    pub(super) stream_ends: Vec<StreamEnd>,
    pub(super) unacknowledged: Vec<Unacknowledged>,
    pub(super) log_pages: Vec<String>,
    pub(super) faults: FaultStats,
}

impl Totals {
    pub(super) fn new(resolution: Resolution) -> Self {
        Self {
            cells: Cells::new(resolution.stats()),
            loop_lag: resolution.histogram(),
            ..Self::default()
        }
    }

    /// Takes the news out of the snapshot of loop number `part`.
    pub(super) fn add(&mut self, part: usize, snapshot: &mut Snapshot) {
        let delta = std::mem::take(&mut snapshot.delta);
        for (step, groups) in delta.stats.iter().enumerate() {
            for (group, news) in
                groups.iter().enumerate().filter(|(_, news)| **news != Stats::default())
            {
                self.cells.add(step, group, news);
            }
        }
        for mut interval_stats in delta.intervals {
            let busy = grown_to(grown_to(&mut self.busy, part), interval_stats.position);
            *busy += interval_stats.busy;
            let interval = grown_to(&mut self.timeline, interval_stats.position);
            interval_stats.end_to_end.merge_packed(&interval.end_to_end);
            interval.traffic += &interval_stats.traffic;
            interval.end_to_end = interval_stats.end_to_end.pack();
            interval.usage.busy = interval.usage.busy.max(*busy);
            interval.usage.lag = interval.usage.lag.max(interval_stats.lag);
        }
        for (failure, count) in delta.failures {
            *self.failures.entry(failure).or_default() += count;
        }
        for (cause, note) in delta.failure_notes {
            self.failure_notes.entry(cause).or_default().complete(note);
        }
        for (endpoint, count) in delta.endpoints {
            *self.endpoints.entry(endpoint).or_default() += count;
        }
        for (cell, sketch) in &snapshot.sketches {
            self.sketches.entry(*cell).or_default().merge(sketch);
        }
        match self.log_pages.last_mut() {
            _ if delta.log.is_empty() => {}
            Some(page) if page.len() < LOG_PAGE => page.push_str(&delta.log),
            _ => self.log_pages.push(delta.log),
        }
        self.stream_ends.append(&mut snapshot.stream_ends);
        self.unacknowledged.append(&mut snapshot.unacknowledged);
        self.last_send = self.last_send.max(delta.last_send);
        self.last_delivery = self.last_delivery.max(delta.last_delivery);
        self.faults.add(&delta.faults);
        self.loop_lag.merge(&delta.loop_lag);
    }
}
