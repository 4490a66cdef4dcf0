//! The retained messages and wills that were due, and have not come.
//!
//! Only what is sure to be due is counted, so each shortfall is the least that there was.

use std::collections::BTreeMap;

use super::aggregator::Aggregator;
use crate::metrics::scope::Scope;
use crate::metrics::stats::Counts;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Shortfall {
    pub(super) due: u64,
    pub(super) missing: u64,
}

impl Shortfall {
    fn add(&mut self, due: u64, came: u64) {
        self.due += due;
        self.missing += due.saturating_sub(came);
    }
}

impl Aggregator<'_> {
    /// Whether a step has called for retained messages or wills that have not come.
    pub(crate) fn awaits_promises(&self, step: usize) -> bool {
        let is_due = |counts: &Counts| counts.retained_due + counts.wills_due > 0;
        if !self.cells(Scope::Run).any(|cell| is_due(&cell.counters)) {
            return false;
        }
        let has_wills = self.cells(Scope::Step(step)).any(|cell| cell.counters.wills_due > 0);
        let is_short = |groups: Vec<Shortfall>| groups.iter().any(|group| group.missing > 0);
        is_short(self.missing_retained(Scope::Step(step)))
            || (has_wills && is_short(self.missing_wills()))
    }

    /// By group, for the subscriptions that were made in the steps of `scope`.
    pub(super) fn missing_retained(&self, scope: Scope) -> Vec<Shortfall> {
        let (cells, steps) = (self.merged(Scope::Run), self.state.spans().len());
        let were_out = self.groups_with(|counts| counts.failed + counts.dropped);
        let of_group = |(group, was_out): (usize, bool)| {
            let mut shortfall = Shortfall::default();
            let anew = || (0..steps).filter(|&step| self.scenario.subscribes_anew(step, group));
            for (step, next) in anew().zip(anew().skip(1).chain([steps])) {
                if scope.has_step(step) && !was_out {
                    let due = sum(&cells, group, 0..step, |cell| cell.retained_due);
                    shortfall.add(due, sum(&cells, group, step..next, |cell| cell.retained_first));
                }
            }
            shortfall
        };
        were_out.into_iter().enumerate().map(of_group).collect()
    }

    /// By group.
    pub(super) fn missing_wills(&self) -> Vec<Shortfall> {
        let (cells, steps) = (self.merged(Scope::Run), self.state.spans().len());
        let of_group = |(group, was_away): (usize, bool)| {
            let mut shortfall = Shortfall::default();
            if !was_away {
                let total = |count| sum(&cells, group, 0..steps, count);
                shortfall.add(total(|cell| cell.wills_due), total(|cell| cell.wills));
            }
            shortfall
        };
        self.groups_that_were_away().into_iter().enumerate().map(of_group).collect()
    }
}

fn sum(
    cells: &BTreeMap<(usize, usize), Counts>,
    group: usize,
    steps: std::ops::Range<usize>,
    count: fn(&Counts) -> u64,
) -> u64 {
    steps.filter_map(|step| cells.get(&(step, group))).map(count).sum()
}
