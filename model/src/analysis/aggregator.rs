//! Merges the workers' reports into figures for the whole run or a part of it.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use crate::base::units::{Micros, seconds};
use crate::control::messages::{Failure, Window, WorkerReport};
use crate::control::resolution::Resolution;
use crate::control::state::RunState;
use crate::control::worker_status::WorkerStatus;
use crate::metrics::scope::Scope;
use crate::metrics::sketch::{Sketch, Surplus};
use crate::metrics::stats::{Counts, Stats, StepGroupStats};
use crate::metrics::summary::{Connections, Messages, NetworkFigures, Summary, Throughput};
use crate::scenario::{Action, Network, Scenario, Step};

/// The workers' latest reports, read together.
pub struct Aggregator<'a> {
    pub(crate) scenario: &'a Scenario,
    pub(crate) state: &'a RunState,
    pub(crate) workers: &'a [WorkerStatus],
    /// The duplicates within shared subscriptions, by step and group, once all workers have closed.
    pub(crate) shared: BTreeMap<(usize, usize), Surplus>,
    /// [`Self::merged`] for the whole run. There can be thousands, and each figure reads them.
    whole: OnceLock<BTreeMap<(usize, usize), Counts>>,
}

impl<'a> Aggregator<'a> {
    pub fn new(scenario: &'a Scenario, state: &'a RunState, workers: &'a [WorkerStatus]) -> Self {
        let mut sums: BTreeMap<(usize, usize), Sketch> = BTreeMap::new();
        let closed =
            workers.iter().map(|worker| worker.report.as_ref().filter(|report| report.closed));
        for report in closed.collect::<Option<Vec<_>>>().unwrap_or_default() {
            report.sketches.iter().for_each(|(step, group, sketch)| {
                sums.entry((*step, *group)).or_default().merge(sketch)
            });
        }
        let shared = sums.into_iter().map(|(cell, sketch)| (cell, sketch.surplus())).collect();
        Self { scenario, state, workers, shared, whole: OnceLock::new() }
    }

    /// That of the workers' timelines.
    pub(crate) fn interval(&self) -> Micros {
        let stated = self.reports(Scope::Run).find_map(|report| report.interval);
        stated.unwrap_or_else(|| self.scenario.timeline_interval())
    }

    pub(crate) fn reports(&self, scope: Scope) -> impl Iterator<Item = &'a WorkerReport> + use<'a> {
        let workers = match scope {
            Scope::Worker(worker) => &self.workers[worker..=worker],
            _ => self.workers,
        };
        workers.iter().filter_map(|worker| worker.report.as_ref())
    }

    pub(super) fn cells(&self, scope: Scope) -> impl Iterator<Item = &'a StepGroupStats> + use<'a> {
        let cells = self.reports(scope).flat_map(|report| &report.cells);
        cells.filter(move |cell| scope.has_step(cell.step) && scope.has_group(cell.group))
    }

    /// The counters of each step and group.
    pub(crate) fn merged(&self, scope: Scope) -> BTreeMap<(usize, usize), Counts> {
        let mut merged: BTreeMap<(usize, usize), Counts> = BTreeMap::new();
        for cell in self.cells(scope.over_all_steps()) {
            *merged.entry((cell.step, cell.group)).or_default() += &cell.counters;
        }
        // What follows is known only of all workers together.
        if let Scope::Worker(_) = scope {
            return merged;
        }
        for (cell, surplus) in &self.shared {
            merged
                .entry(*cell)
                .and_modify(|counters| counters.reclassify_as_duplicates(surplus.deliveries));
        }
        self.pool_unstamped(&mut merged);
        if self.state.is_finished() {
            merged.values_mut().for_each(Counts::recognise_damage);
        }
        merged.retain(|&(step, _), _| scope.has_step(step));
        merged
    }

    /// Messages with no stamp that were queued over several steps all seem to be of the last.
    fn pool_unstamped(&self, merged: &mut BTreeMap<(usize, usize), Counts>) {
        let unstamped = merged.iter().filter(|(_, counters)| counters.received_unstamped > 0);
        for ((step, group), mut counters) in
            unstamped.map(|(&cell, &counters)| (cell, counters)).collect::<Vec<_>>()
        {
            for earlier in (0..step).rev().filter(|&earlier| self.is_queued(earlier, group)) {
                merged
                    .entry((earlier, group))
                    .and_modify(|earlier| counters.pass_surplus_to(earlier));
            }
            merged.insert((step, group), counters);
        }
    }

    /// Visits what [`Self::merged`] gives, without merging anew.
    fn each_merged(&self, scope: Scope, mut visit: impl FnMut(usize, usize, &Counts)) {
        let merged = match scope {
            Scope::Worker(_) => &self.merged(scope),
            _ => self.whole.get_or_init(|| self.merged(Scope::Run)),
        };
        for (&(step, group), counters) in merged {
            if scope.has_step(step) && scope.has_group(group) {
                visit(step, group, counters);
            }
        }
    }

    pub(crate) fn counters(&self, scope: Scope) -> Counts {
        let mut total = Counts::default();
        self.each_merged(scope, |_, _, counters| total += counters);
        total
    }

    pub(crate) fn stats(&self, scope: Scope) -> Stats {
        let mut total = Resolution::new(self.scenario, self.workers.len()).stats();
        self.cells(scope).for_each(|cell| total.merge_cell(cell));
        Stats { counters: self.counters(scope), ..total }
    }

    /// Sums a shortfall over each step and group by itself, so that no surplus hides it.
    pub(crate) fn shortfall(&self, scope: Scope, of: impl Fn(usize, usize, &Counts) -> u64) -> u64 {
        let mut sum = 0;
        self.each_merged(scope, |step, group, counters| sum += of(step, group, counters));
        sum
    }

    pub(super) fn is_queued(&self, step: usize, group: usize) -> bool {
        self.scenario.steps.get(step).is_some_and(|step| step.queued.contains(&group))
    }

    /// Whether every message of a step has been answered, and delivered to those who are there.
    /// Those who connect in it must have had all that was promised them while they were away.
    pub(crate) fn is_drained(&self, index: usize) -> bool {
        let returning = |group: usize| {
            self.scenario.steps.get(index).is_some_and(|step| {
                matches!(step.action, Action::Connect { .. }) && step.groups.contains(&group)
            })
        };
        let unsettled = |counters: &Counts| u64::from(counters.is_share_unsettled());
        let pending =
            |step, group, counters: &Counts| match (step == index, self.is_queued(step, group)) {
                (true, true) => counters.unanswered(),
                (true, false) => counters.unanswered() + counters.missing() + unsettled(counters),
                (false, true) if returning(group) => {
                    counters.missing_reliable() + unsettled(counters)
                }
                (false, _) => 0,
            };
        self.shortfall(Scope::Run, pending) == 0 && !self.awaits_promises(index)
    }

    /// The most by which the corrected clocks of two workers can differ.
    pub(crate) fn clock_error(&self) -> Micros {
        let mut errors: Vec<Micros> =
            self.reports(Scope::Run).map(|report| report.correction.error).collect();
        errors.sort_unstable();
        errors.last_chunk().map_or(0, |[second, largest]| second + largest)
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
        let Stats { counters, latency } = self.stats(scope);
        let (connections, messages) = self.planned(scope);
        let sends = |step: &Step| step.groups.iter().any(|&group| scope.has_group(group));
        let receives = |step: &Step| step.listening.iter().any(|&group| scope.has_group(group));
        // A worker counts what its messages call for, not what its subscribers are due.
        let knows_expected = !matches!(scope, Scope::Worker(_));
        let read = counters.sent_in_window.saturating_sub(counters.unconfirmed_in_window);
        let sent_per_second =
            self.rate(scope, read, sends, |step| self.sending_window(scope, step));
        let counted = Summary::counted(&counters);
        let mut summary = Summary {
            connections: Connections {
                planned: connections,
                peak: self.peak(scope),
                ..counted.connections
            },
            messages: Messages {
                planned: messages.saturating_add(counters.came_due),
                expected: knows_expected
                    .then(|| self.shortfall(scope, |_, _, cell| cell.expected())),
                lost: (knows_expected && self.is_whole()).then(|| self.lost(scope)),
                lost_after_ack: (knows_expected && self.is_whole())
                    .then(|| self.lost_after_ack(scope))
                    .flatten(),
                downgraded: counted.messages.downgraded.filter(|_| self.sees_delivery_qos(scope)),
                missed: self.shortfall(scope, |_, _, cell| {
                    if knows_expected {
                        cell.missed()
                    } else {
                        cell.away.saturating_sub(cell.found)
                    }
                }),
                skipped_updates: (knows_expected && self.scenario.may_skip_updates())
                    .then(|| self.shortfall(scope, |_, _, cell| cell.skipped_updates())),
                unconfirmed: (counters.confirmed + counters.unconfirmed > 0)
                    .then_some(counters.unconfirmed),
                ..counted.messages
            },
            throughput: Throughput {
                sent_per_second,
                received_per_second: self.rate(
                    scope,
                    counters.received_in_window,
                    receives,
                    |step| self.window(step).receiving,
                ),
            },
            latency: latency.map(|histogram| histogram.latency()).into(),
            broker: None,
            network: self.network_figures(scope, &counters),
        };
        summary.broker = self.broker_figures(scope, &summary);
        summary
    }

    fn sees_delivery_qos(&self, scope: Scope) -> bool {
        self.scenario
            .groups
            .iter()
            .enumerate()
            .any(|(index, group)| scope.has_group(index) && group.capabilities().delivery_qos)
    }

    fn network_figures(&self, scope: Scope, counters: &Counts) -> Option<NetworkFigures> {
        let has_lossy_datagrams = self.scenario.groups.iter().enumerate().any(|(index, group)| {
            scope.has_group(index)
                && group.capabilities().transport.is_datagram()
                && self.scenario.network(index).is_some_and(Network::loses)
        });
        let was_read = counters.link_readings > 0;
        let figures = NetworkFigures {
            retransmissions: was_read.then_some(counters.retransmitted),
            dropped_segments: was_read.then_some(counters.dropped_segments),
            dropped_datagrams: (has_lossy_datagrams || counters.dropped_datagrams > 0)
                .then_some(counters.dropped_datagrams),
        };
        (figures != NetworkFigures::default()).then_some(figures)
    }

    /// Whether all workers' counts are in. If not, a shortfall may be ours and not the broker's.
    fn is_whole(&self) -> bool {
        let cut_short = self.state.is_finished() && self.state.interruption().is_some();
        let counted = |report: &WorkerReport| report.halted || !cut_short;
        self.workers.iter().all(|worker| worker.report.as_ref().is_some_and(counted))
    }

    /// The whole run's `messages.lost`, without the cost of a summary.
    pub(crate) fn known_loss(&self) -> Option<u64> {
        self.is_whole().then(|| self.lost(Scope::Run))
    }

    /// The connections and the messages that the phases ask for, where that is known beforehand.
    fn planned(&self, scope: Scope) -> (u64, u64) {
        let shards = match scope {
            Scope::Worker(worker) => self.scenario.shards(worker, self.workers.len()),
            _ => self.scenario.shards(0, 1),
        };
        let (mut connections, mut messages) = (0, 0_u64);
        for (_, step) in self.steps(scope) {
            for &group in step.groups.iter().filter(|&&group| scope.has_group(group)) {
                match step.action {
                    Action::Connect { .. } => connections += shards[group].clients(),
                    Action::Publish { duration, .. } => {
                        let publications = self.scenario.groups[group].publications.iter();
                        let planned = publications
                            .filter_map(|publication| publication.planned(shards[group], duration));
                        messages = planned.fold(messages, u64::saturating_add);
                    }
                    _ => {}
                }
            }
        }
        (connections, messages)
    }

    pub(crate) fn steps(&self, scope: Scope) -> impl Iterator<Item = (usize, &'a Step)> + use<'a> {
        self.scenario.steps.iter().enumerate().filter(move |&(index, _)| scope.has_step(index))
    }

    /// The most connections that were open at the start or the end of a step.
    fn peak(&self, scope: Scope) -> u64 {
        let mut by_step: BTreeMap<usize, Counts> =
            (0..self.state.spans().len()).map(|step| (step, Counts::default())).collect();
        for cell in self.cells(scope.over_all_steps()) {
            *by_step.entry(cell.step).or_default() += &cell.counters;
        }
        let (mut open, mut peak) = (0_u64, 0);
        for (&step, counters) in &by_step {
            let after = (open + counters.established + counters.reconnected)
                .saturating_sub(counters.dropped + counters.churned);
            if scope.has_step(step) {
                peak = peak.max(open).max(after);
            }
            open = after.saturating_sub(counters.closed);
        }
        peak
    }

    /// A count over the measured windows of the steps that `count_in` picks.
    fn rate(
        &self,
        scope: Scope,
        count: u64,
        count_in: impl Fn(&Step) -> bool,
        length: impl Fn(usize) -> Micros,
    ) -> Option<f64> {
        let total: Micros = self
            .steps(scope)
            .filter(|(_, step)| count_in(step))
            .map(|(step, _)| length(step))
            .sum();
        (total > 0).then(|| (count as f64 / seconds(total) * 1e6).round() / 1e6)
    }

    /// All workers share a window. One that a fixed count ends is over when the last is done.
    pub(crate) fn window(&self, step: usize) -> Window {
        self.reports(Scope::Run)
            .filter_map(|report| report.windows.get(step).copied())
            .fold(Window::default(), Window::longest)
    }
}
