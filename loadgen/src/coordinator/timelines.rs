//! Pieces the workers' timelines together from their reports.

use std::collections::BTreeMap;

use throng_model::{Histogram, PackedHistogram, WorkerReport, WorkerStatus};

use crate::base::vec::grown_to;

/// A timeline grows by this many intervals at a time. Doubling would waste much in a large fleet.
const GROWTH: usize = 16;
/// Packing takes time and saves most of the memory, so it waits until the workers have moved on.
const MOST_OPEN: usize = 8;

/// The latencies of the intervals that will not change any more. Only those of all workers together
/// are ever shown, so they are merged as they come.
#[derive(Default)]
pub(super) struct SettledLatencies {
    packed: Vec<PackedHistogram>,
    /// What is yet to be added to the latest of them, by position.
    open: BTreeMap<usize, Histogram>,
}

impl SettledLatencies {
    /// Stores a report, whose timeline goes on from the settled part of the one before.
    pub(super) fn keep<'a>(
        &mut self,
        stored: &'a mut Option<WorkerReport>,
        mut report: WorkerReport,
    ) -> &'a WorkerReport {
        let WorkerReport { mut timeline, timeline_settled: from, .. } =
            stored.take().unwrap_or_default();
        timeline.resize(from, Default::default());
        timeline.reserve_exact((from + report.timeline.len()).next_multiple_of(GROWTH) - from);
        timeline.append(&mut report.timeline);
        report.timeline_settled = report.timeline_settled.clamp(from, timeline.len());
        for (position, own) in (from..report.timeline_settled).zip(&mut timeline[from..]) {
            let merged = self.open.entry(position).or_insert_with(Histogram::coarse);
            merged.merge_packed(&std::mem::take(&mut own.end_to_end));
            self.pack_all_but(MOST_OPEN);
        }
        report.timeline = timeline;
        stored.insert(report)
    }

    fn pack_all_but(&mut self, latest: usize) {
        while self.open.len() > latest {
            let Some((position, mut merged)) = self.open.pop_first() else { return };
            let packed = grown_to(&mut self.packed, position);
            merged.merge_packed(packed);
            *packed = merged.pack_uncompressed();
        }
    }

    /// Puts them into the longest timeline, where the result finds them.
    pub(super) fn hand_back(mut self, workers: &mut [WorkerStatus]) {
        self.pack_all_but(0);
        let reports = workers.iter_mut().filter_map(|worker| worker.report.as_mut());
        let Some(longest) = reports.max_by_key(|report| report.timeline_settled) else { return };
        for (settled, own) in self.packed.iter().zip(&mut longest.timeline) {
            let mut merged = Histogram::coarse();
            merged.merge_packed(settled);
            merged.merge_packed(&own.end_to_end);
            own.end_to_end = merged.pack();
        }
    }
}

#[cfg(test)]
mod tests {
    use throng_model::{Contact, Interval};

    use super::*;

    fn report(samples: &[u64], timeline_settled: usize) -> WorkerReport {
        let interval = |&count: &u64| {
            let mut histogram = Histogram::coarse();
            (0..count).for_each(|_| histogram.record(100));
            Interval { end_to_end: histogram.pack(), ..Interval::default() }
        };
        let mut report = WorkerReport::default();
        report.timeline = samples.iter().map(interval).collect();
        report.timeline_settled = timeline_settled;
        report
    }

    fn samples(workers: &[WorkerStatus], position: usize) -> u64 {
        let mut merged = Histogram::coarse();
        let own =
            workers.iter().filter_map(|worker| worker.report.as_ref()?.timeline.get(position));
        own.for_each(|interval| merged.merge_packed(&interval.end_to_end));
        merged.count_within(1000)
    }

    #[test]
    fn every_sample_counts_once_however_often_its_interval_was_sent() {
        let mut workers = vec![WorkerStatus::new(Contact::Answered, None); 2];
        let mut latencies = SettledLatencies::default();
        for (worker, samples, settled) in
            [(0, &[1, 1][..], 1), (1, &[10], 0), (0, &[2, 3], 2), (1, &[20, 30], 1), (0, &[4], 1)]
        {
            latencies.keep(&mut workers[worker].report, report(samples, settled));
        }
        latencies.hand_back(&mut workers);
        assert_eq!([0, 1, 2].map(|position| samples(&workers, position)), [21, 32, 4]);
    }

    #[test]
    fn a_worker_that_is_far_behind_adds_to_intervals_that_were_packed() {
        let mut workers = vec![WorkerStatus::new(Contact::Answered, None); 2];
        let mut latencies = SettledLatencies::default();
        for (worker, count) in workers.iter_mut().zip([1, 10]) {
            latencies.keep(&mut worker.report, report(&[count; 3 * MOST_OPEN], 3 * MOST_OPEN));
            assert_eq!(latencies.open.len(), MOST_OPEN);
        }
        latencies.hand_back(&mut workers);
        assert!((0..3 * MOST_OPEN).all(|position| samples(&workers, position) == 11));
    }
}
