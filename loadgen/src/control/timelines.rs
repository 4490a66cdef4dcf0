//! Pieces the workers' timelines together from their reports.

use throng_model::{Histogram, Report, WorkerView};

/// A timeline grows by this many intervals at a time. Doubling would waste much in a large fleet.
const GROWTH: usize = 16;

/// The latencies of the intervals that will not change any more. Only those of all workers together
/// are ever shown, so they are merged as they come.
#[derive(Default)]
pub(super) struct SettledLatencies(Vec<Histogram>);

impl SettledLatencies {
    /// Stores a report, whose timeline goes on from the settled part of the one before.
    pub(super) fn keep<'a>(
        &mut self,
        stored: &'a mut Option<Report>,
        mut report: Report,
    ) -> &'a Report {
        let Report { mut timeline, timeline_settled: from, .. } = stored.take().unwrap_or_default();
        timeline.resize(from, Default::default());
        timeline.reserve_exact((from + report.timeline.len()).next_multiple_of(GROWTH) - from);
        timeline.append(&mut report.timeline);
        report.timeline_settled = report.timeline_settled.clamp(from, timeline.len());
        self.0.resize(self.0.len().max(report.timeline_settled), Histogram::coarse());
        for (merged, own) in
            self.0[from..report.timeline_settled].iter_mut().zip(&mut timeline[from..])
        {
            merged.merge_packed(&std::mem::take(&mut own.end_to_end));
        }
        stored.insert(Report { timeline, ..report })
    }

    /// Puts them into the longest timeline, where the result finds them.
    pub(super) fn hand_back(self, workers: &mut [WorkerView]) {
        let reports = workers.iter_mut().filter_map(|worker| worker.report.as_mut());
        let Some(longest) = reports.max_by_key(|report| report.timeline_settled) else { return };
        for (mut merged, own) in self.0.into_iter().zip(&mut longest.timeline) {
            merged.merge_packed(&own.end_to_end);
            own.end_to_end = merged.pack();
        }
    }
}

#[cfg(test)]
mod tests {
    use throng_model::{Contact, Interval};

    use super::*;

    fn report(samples: &[u64], timeline_settled: usize) -> Report {
        let interval = |&count: &u64| {
            let mut histogram = Histogram::coarse();
            (0..count).for_each(|_| histogram.record(100));
            Interval { end_to_end: histogram.pack(), ..Interval::default() }
        };
        Report {
            timeline: samples.iter().map(interval).collect(),
            timeline_settled,
            ..Report::default()
        }
    }

    #[test]
    fn every_sample_counts_once_however_often_its_interval_was_sent() {
        let mut workers = vec![WorkerView { contact: Contact::Answered, report: None }; 2];
        let mut latencies = SettledLatencies::default();
        for (worker, samples, settled) in
            [(0, &[1, 1][..], 1), (1, &[10], 0), (0, &[2, 3], 2), (1, &[20, 30], 1), (0, &[4], 1)]
        {
            latencies.keep(&mut workers[worker].report, report(samples, settled));
        }
        latencies.hand_back(&mut workers);
        let samples = |position: usize| {
            let mut merged = Histogram::coarse();
            let own =
                workers.iter().filter_map(|worker| worker.report.as_ref()?.timeline.get(position));
            own.for_each(|interval| merged.merge_packed(&interval.end_to_end));
            merged.count_within(1000)
        };
        assert_eq!([0, 1, 2].map(samples), [21, 32, 4]);
    }
}
