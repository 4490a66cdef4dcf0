//! Remembers the counts of a drain ago. A message that is merely late is not lost, so while a phase
//! goes on, only what has had that long to come counts.

use std::collections::{BTreeMap, VecDeque};

use throng_model::units::SECOND;
use throng_model::{Action, Counts, Micros, StepGroupStats};

/// Bounds the memory, whatever the drain.
const SAMPLES_IN_A_DRAIN: u64 = 16;

#[derive(Clone, Copy, Default)]
struct Sample {
    addressed: u64,
    received: u64,
    overtaken: u64,
}

#[derive(Default)]
pub(super) struct Overdue {
    step: usize,
    /// By group, the oldest first.
    samples: VecDeque<(Micros, BTreeMap<usize, Sample>)>,
}

impl Overdue {
    /// Fills in the cells of the current step.
    pub(super) fn mark(
        &mut self,
        step: usize,
        action: Action,
        cells: &mut [StepGroupStats],
        now: Micros,
    ) {
        if std::mem::replace(&mut self.step, step) != step {
            self.samples.clear();
        }
        let Action::Publish { drain, .. } = action else { return };
        let drain = drain.max(SECOND);
        if self.samples.back().is_none_or(|(time, _)| now >= time + drain / SAMPLES_IN_A_DRAIN) {
            let sample = |cell: &StepGroupStats| {
                let Counts { addressed, received, overtaken, .. } = cell.counters;
                (cell.group, Sample { addressed, received, overtaken })
            };
            let of_step = cells.iter().filter(|cell| cell.step == step);
            self.samples.push_back((now, of_step.map(sample).collect()));
        }
        let old = self.samples.partition_point(|(time, _)| time + drain <= now);
        self.samples.drain(..old.saturating_sub(1));
        let then = self.samples.front().filter(|_| old > 0);
        for cell in cells.iter_mut().filter(|cell| cell.step == step) {
            let then =
                then.and_then(|(_, groups)| groups.get(&cell.group)).copied().unwrap_or_default();
            let counts = &mut cell.counters;
            counts.addressed_overdue = then.addressed;
            counts.received_lately = counts.received - then.received;
            counts.overtaken_overdue = then.overtaken.saturating_sub(counts.overtaken_received);
        }
    }
}
