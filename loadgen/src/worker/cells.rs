//! A worker's figures for each group in each step.

use std::collections::BTreeMap;

use throng_model::{Stats, StepGroupStats};

/// They are kept packed, since there can be thousands.
#[derive(Default)]
pub(super) struct Cells {
    /// What each begins as.
    empty: Stats,
    /// By step and group. A tree's nodes are half empty, so they hold only pointers.
    all: BTreeMap<(usize, usize), Box<Cell>>,
    /// The most intervals that any report has called settled.
    settled: usize,
}

struct Cell {
    packed: StepGroupStats,
    /// [`Cells::settled`] when it last changed.
    changed_at: usize,
}

impl Cells {
    pub(super) fn new(empty: Stats) -> Self {
        Self { empty, ..Self::default() }
    }

    pub(super) fn add(&mut self, step: usize, group: usize, news: &Stats) {
        let mut stats = self.empty.clone();
        if let Some(cell) = self.all.get(&(step, group)) {
            stats.merge_cell(&cell.packed);
        }
        stats.merge(news);
        let cell = Cell { packed: stats.to_cell(step, group), changed_at: self.settled };
        self.all.insert((step, group), Box::new(cell));
    }

    /// Those that the coordinator may lack, for a report that calls `settled` intervals settled.
    ///
    /// It asks for the timeline from what the last report that reached it called settled. If that
    /// is more than any had when a cell changed, then the report was made after the change.
    /// Those of the current step always count as changed.
    pub(super) fn report(
        &mut self,
        steps_taken: usize,
        timeline_from: usize,
        settled: usize,
    ) -> Vec<StepGroupStats> {
        self.settled = self.settled.max(settled);
        let current = self.all.iter_mut().filter(|((step, _), _)| step + 1 == steps_taken);
        current.for_each(|(_, cell)| cell.changed_at = self.settled);
        let unconfirmed = self.all.values().filter(|cell| cell.changed_at >= timeline_from);
        unconfirmed.map(|cell| cell.packed.clone()).collect()
    }

    /// Over all steps.
    pub(super) fn of_group(&self, group: usize) -> StepGroupStats {
        let mut stats = Stats::default();
        let own = self.all.iter().filter(|((_, of), _)| *of == group);
        own.for_each(|(_, cell)| stats.merge_cell(&cell.packed));
        stats.to_cell(0, group)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn one_message(latency: u64) -> Stats {
        let mut stats = Stats::default();
        stats.counters.sent = 1;
        stats.latency.send_lag.record(latency / 10);
        stats.latency.ack.record(latency);
        stats.latency.end_to_end.record(latency);
        stats
    }

    #[test]
    fn a_cell_is_reported_until_the_coordinator_has_shown_that_it_has_it() {
        let mut cells = Cells::default();
        let sent = |cells: Vec<StepGroupStats>| {
            Vec::from_iter(cells.iter().map(|cell| (cell.step, cell.counters.sent)))
        };
        cells.add(0, 0, &one_message(100));
        assert_eq!(sent(cells.report(0, 0, 1)), [(0, 1)]);
        // That report was lost.
        assert_eq!(sent(cells.report(0, 0, 1)), [(0, 1)]);
        cells.add(1, 0, &one_message(100));
        assert_eq!(sent(cells.report(0, 1, 2)), [(1, 1)]);
        assert_eq!(sent(cells.report(0, 2, 3)), []);
        // A delivery may come many steps late, and a clock may be set back.
        assert_eq!(sent(cells.report(0, 3, 1)), []);
        cells.add(0, 0, &one_message(100));
        assert_eq!(sent(cells.report(0, 3, 3)), [(0, 2)]);
        // The coordinator has restarted.
        assert_eq!(sent(cells.report(0, 0, 3)), [(0, 2), (1, 1)]);
        // The second step is under way, and then over.
        assert_eq!(sent(cells.report(2, 3, 4)), [(0, 2), (1, 1)]);
        assert_eq!(sent(cells.report(2, 4, 5)), [(1, 1)]);
        assert_eq!(sent(cells.report(3, 5, 6)), [(1, 1)]);
        assert_eq!(sent(cells.report(3, 6, 6)), []);
    }

    #[test]
    fn a_group_with_few_messages_takes_little_memory_in_a_loop_and_in_each_step() {
        const GROUPS: usize = 128;
        const STEPS: usize = 4;
        let mut news = Vec::with_capacity(GROUPS);
        let recording = allocation_counter::measure(|| news.resize(GROUPS, one_message(5_000)));
        assert!(recording.bytes_max < 200 * GROUPS as u64, "{recording:?}");

        let mut cells = Cells::default();
        let keeping = allocation_counter::measure(|| {
            for step in 0..STEPS {
                news.iter().enumerate().for_each(|(group, news)| cells.add(step, group, news));
            }
        });
        assert!(keeping.bytes_current < 1500 * (GROUPS * STEPS) as i64, "{keeping:?}");

        let (report, mut total) = (cells.report(0, 0, 0), Stats::default());
        let merging =
            allocation_counter::measure(|| report.iter().for_each(|cell| total.merge_cell(cell)));
        assert!(merging.bytes_total < 1000 * (GROUPS * STEPS) as u64, "{merging:?}");
        assert_eq!(total.latency.ack.count_within(5_000), (GROUPS * STEPS) as u64);
    }
}
