//! Merges the workers' reports into figures for the whole run or a part of it.

use std::collections::BTreeMap;

use crate::report::{Failure, Report};
use crate::run::{RunState, WorkerView};
use crate::scenario::{Action, Scenario, Step};
use crate::summary::{Connections, Messages, Summary, Throughput};
use crate::tally::{Cell, Counters, Tally};
use crate::units::seconds;

/// The part of a run that figures are wanted for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    Run,
    Group(usize),
    Step(usize),
    Worker(usize),
}

impl Scope {
    fn has_group(self, group: usize) -> bool {
        !matches!(self, Self::Group(only) if only != group)
    }

    fn has_step(self, step: usize) -> bool {
        !matches!(self, Self::Step(only) if only != step)
    }
}

pub(crate) struct Ledger<'a> {
    pub(crate) scenario: &'a Scenario,
    pub(crate) state: &'a RunState,
    pub(crate) workers: &'a [WorkerView],
}

impl<'a> Ledger<'a> {
    pub(crate) fn reports(&self, scope: Scope) -> impl Iterator<Item = &'a Report> + use<'a> {
        let workers = match scope {
            Scope::Worker(worker) => &self.workers[worker..=worker],
            _ => self.workers,
        };
        workers.iter().filter_map(|worker| worker.report.as_ref())
    }

    fn cells(&self, scope: Scope) -> impl Iterator<Item = &'a Cell> + use<'a> {
        let cells = self.reports(scope).flat_map(|report| &report.cells);
        cells.filter(move |cell| scope.has_step(cell.step) && scope.has_group(cell.group))
    }

    pub(crate) fn counters(&self, scope: Scope) -> Counters {
        let mut total = Counters::default();
        self.cells(scope).for_each(|cell| total += &cell.counters);
        total
    }

    pub(crate) fn tally(&self, scope: Scope) -> Tally {
        let mut total = Tally::default();
        self.cells(scope).for_each(|cell| total.merge_cell(cell));
        total
    }

    /// Sums a shortfall over each step and group by itself, so that no surplus hides it.
    pub(crate) fn shortfall(&self, scope: Scope, of: impl Fn(usize, &Counters) -> u64) -> u64 {
        let mut merged: BTreeMap<(usize, usize), Counters> = BTreeMap::new();
        for cell in self.cells(scope) {
            *merged.entry((cell.step, cell.group)).or_default() += &cell.counters;
        }
        merged.iter().map(|(&(step, _), counters)| of(step, counters)).sum()
    }

    /// Whether every message of a step has been answered and delivered.
    pub(crate) fn is_drained(&self, step: usize) -> bool {
        let pending = |_, counters: &Counters| counters.missing() + counters.unanswered();
        self.shortfall(Scope::Step(step), pending) == 0
    }

    /// All failures, the most frequent first.
    pub(crate) fn failures(&self) -> Vec<Failure> {
        let mut merged = BTreeMap::new();
        for failure in self.reports(Scope::Run).flat_map(|report| &report.failures) {
            let key = (failure.kind, &failure.cause, &failure.endpoint);
            merged.entry(key).or_insert_with(|| Failure { count: 0, ..failure.clone() }).count +=
                failure.count;
        }
        let mut failures: Vec<Failure> = merged.into_values().collect();
        failures.sort_by_key(|failure| std::cmp::Reverse(failure.count));
        failures
    }

    pub(crate) fn summary(&self, scope: Scope) -> Summary {
        let Tally { counters, latency } = self.tally(scope);
        let (connections, messages) = self.planned(scope);
        let groups = &self.scenario.groups;
        let sends = |step: &Step| step.groups.iter().any(|&group| scope.has_group(group));
        let receives = |step: &Step| {
            let subscribes = |group: usize| !groups[group].subscriptions.is_empty();
            step.connected.iter().any(|&group| scope.has_group(group) && subscribes(group))
        };
        // A worker counts what its messages call for, not what its subscribers are due.
        let knows_expected = !matches!(scope, Scope::Worker(_));
        Summary {
            connections: Connections {
                planned: connections,
                established: counters.established,
                failed: counters.failed,
                dropped: counters.dropped,
                peak: self.peak(scope),
            },
            messages: Messages {
                planned: messages,
                sent: counters.sent,
                acked: counters.acked,
                rejected: counters.rejected,
                expected: knows_expected.then_some(counters.expected()),
                received: counters.received,
                lost: (knows_expected && self.is_whole()).then(|| self.lost(scope)),
                duplicated: counters.duplicated,
                out_of_order: counters.out_of_order,
                foreign: counters.foreign,
            },
            throughput: Throughput {
                sent_per_second: self.rate(scope, counters.sent_in_window, sends),
                received_per_second: self.rate(scope, counters.received_in_window, receives),
            },
            latency: latency.map(|histogram| histogram.latency()),
        }
    }

    /// Whether all workers' counts are in. If not, a shortfall may be ours and not the broker's.
    fn is_whole(&self) -> bool {
        let cut_short = self.state.is_finished() && self.state.interruption().is_some();
        let counted = |report: &Report| report.halted || !cut_short;
        self.workers.iter().all(|worker| worker.report.as_ref().is_some_and(counted))
    }

    fn lost(&self, scope: Scope) -> u64 {
        let settled =
            self.shortfall(
                scope,
                |step, counters| {
                    if self.state.has_ended(step) { counters.missing() } else { 0 }
                },
            );
        if self.state.is_finished() || scope != Scope::Run {
            return settled;
        }
        settled.max(self.reports(scope).map(|report| report.gaps).sum())
    }

    /// The connections and the messages that the phases ask for.
    fn planned(&self, scope: Scope) -> (u64, u64) {
        let shards = match scope {
            Scope::Worker(worker) => self.scenario.shards(worker, self.workers.len()),
            _ => self.scenario.shards(0, 1),
        };
        let (mut connections, mut messages) = (0, 0_u64);
        for (_, step) in self.steps(scope) {
            for &group in step.groups.iter().filter(|&&group| scope.has_group(group)) {
                let clients = shards[group].clients();
                match step.action {
                    Action::Connect { .. } => connections += clients,
                    Action::Publish { duration, .. } => {
                        for publication in &self.scenario.groups[group].publications {
                            messages = messages
                                .saturating_add(clients * publication.messages_in(duration));
                        }
                    }
                    Action::Wait { .. } | Action::Disconnect { .. } => {}
                }
            }
        }
        (connections, messages)
    }

    fn steps(&self, scope: Scope) -> impl Iterator<Item = (usize, &'a Step)> + use<'a> {
        self.scenario.steps.iter().enumerate().filter(move |&(index, _)| scope.has_step(index))
    }

    /// The most connections that were open at the start or the end of a step.
    fn peak(&self, scope: Scope) -> u64 {
        let all_steps = if let Scope::Step(_) = scope { Scope::Run } else { scope };
        let mut by_step: BTreeMap<usize, Counters> =
            (0..self.state.spans().len()).map(|step| (step, Counters::default())).collect();
        for cell in self.cells(all_steps) {
            *by_step.entry(cell.step).or_default() += &cell.counters;
        }
        let (mut open, mut peak) = (0_u64, 0);
        for (&step, counters) in &by_step {
            let after = (open + counters.established).saturating_sub(counters.dropped);
            if scope.has_step(step) {
                peak = peak.max(open).max(after);
            }
            open = after.saturating_sub(counters.closed);
        }
        peak
    }

    /// A count over the measured windows of the steps that `count_in` picks.
    fn rate(&self, scope: Scope, count: u64, count_in: impl Fn(&Step) -> bool) -> Option<f64> {
        let picked: Vec<usize> =
            self.steps(scope).filter(|(_, step)| count_in(step)).map(|(index, _)| index).collect();
        // The workers' windows are one and the same, except in a run under way or cut short.
        let (mut total, mut workers) = (0, 0);
        for report in self.reports(scope) {
            total += picked.iter().filter_map(|&step| report.windows.get(step)).sum::<u64>();
            workers += 1;
        }
        let rate = || count as f64 / (seconds(total) / f64::from(workers));
        (total > 0).then(|| (rate() * 1e6).round() / 1e6)
    }
}
