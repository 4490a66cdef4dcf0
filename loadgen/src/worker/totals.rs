//! Everything that a worker's loops have counted.

use std::collections::BTreeMap;

use throng_model::{
    Cell, Detail, FailureKind, Histogram, Interval, Micros, Sketch, StreamEnd, Tally,
};

use crate::books::{FaultEntries, grown_to};
use crate::engine::Snapshot;

/// The raw log is fetched in pages of about this size.
const LOG_PAGE: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Totals {
    /// What each of `tallies` begins as.
    empty: Tally,
    /// By step and group. The cell is kept because packing is too slow to repeat for each report.
    pub(super) tallies: BTreeMap<(usize, usize), (Tally, Cell)>,
    pub(super) timeline: Vec<Interval>,
    /// By loop, then by interval.
    busy: Vec<Vec<Micros>>,
    pub(super) failures: BTreeMap<(FailureKind, String, usize), u64>,
    pub(super) endpoints: BTreeMap<usize, u64>,
    pub(super) last_send: Micros,
    pub(super) last_delivery: Micros,
    pub(super) loop_lag: Histogram,
    pub(super) sketches: BTreeMap<(usize, usize), Sketch>,
    pub(super) stream_ends: Vec<StreamEnd>,
    pub(super) log_pages: Vec<String>,
    pub(super) faults: FaultEntries,
}

impl Totals {
    pub(super) fn new(detail: Detail) -> Self {
        Self { empty: detail.tally(), loop_lag: detail.histogram(), ..Self::default() }
    }

    /// Takes the news out of the snapshot of loop number `part`.
    pub(super) fn add(&mut self, part: usize, snapshot: &mut Snapshot) {
        let entries = std::mem::take(&mut snapshot.entries);
        for (step, groups) in entries.tallies.iter().enumerate() {
            for (group, news) in
                groups.iter().enumerate().filter(|(_, news)| **news != Tally::default())
            {
                let (tally, cell) = self
                    .tallies
                    .entry((step, group))
                    .or_insert_with(|| (self.empty.clone(), Cell::default()));
                tally.merge(news);
                *cell = tally.to_cell(step, group);
            }
        }
        for mut stretch in entries.intervals {
            let busy = grown_to(grown_to(&mut self.busy, part), stretch.position);
            *busy += stretch.busy;
            let interval = grown_to(&mut self.timeline, stretch.position);
            stretch.end_to_end.merge_packed(&interval.end_to_end);
            interval.traffic += &stretch.traffic;
            interval.end_to_end = stretch.end_to_end.pack();
            interval.usage.busy = interval.usage.busy.max(*busy);
            interval.usage.lag = interval.usage.lag.max(stretch.lag);
        }
        for (failure, count) in entries.failures {
            *self.failures.entry(failure).or_default() += count;
        }
        for (endpoint, count) in entries.endpoints {
            *self.endpoints.entry(endpoint).or_default() += count;
        }
        for (cell, sketch) in &snapshot.sketches {
            self.sketches.entry(*cell).or_default().merge(sketch);
        }
        match self.log_pages.last_mut() {
            _ if entries.log.is_empty() => {}
            Some(page) if page.len() < LOG_PAGE => page.push_str(&entries.log),
            _ => self.log_pages.push(entries.log),
        }
        self.stream_ends.append(&mut snapshot.stream_ends);
        self.last_send = self.last_send.max(entries.last_send);
        self.last_delivery = self.last_delivery.max(entries.last_delivery);
        self.faults.add(&entries.faults);
        self.loop_lag.merge(&entries.loop_lag);
    }
}
